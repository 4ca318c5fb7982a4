#include "serve/private/uploads.h"

#include "api/problem.h"
#include "serve/private/frames.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

typedef struct upload {
    dw_store *store;
    int socket;
    dw_code (*run)(const struct upload *, const char *key, dw_error *);
} upload;

static atomic_size_t active;

static dw_code write_file(const upload *task, const char *key, dw_error *err)
{
    dw_cleanup(dw_writer_closep) dw_writer *writer = NULL;
    dw_cleanup(dw_buf_free) dw_buf piece = {0};
    DW_TRY(task->store->ops->create(task->store, key, &writer, err));
    while (dw_frame_read(task->socket, &piece)) {
        if (piece.size == 0)
            return writer->finish(writer, err);
        DW_TRY(writer->write(writer, dw_buf_str(&piece), err));
    }
    return dw_fail(err, DW_ERR_CANCELLED, "the upload of %s was given up", key);
}

static dw_code delete_file(const upload *task, const char *key, dw_error *err)
{
    return task->store->ops->remove(task->store, key, err);
}

static void answer(int socket, const dw_error *failure)
{
    dw_json_auto *reply = failure ? dw_problem(failure, NULL) : json_object();
    dw_cleanup(dw_buf_free) dw_buf text = {0};
    dw_json_dump(&text, reply);
    dw_frame_write(socket, dw_buf_str(&text));
}

static void end(upload *task)
{
    close(task->socket);
    free(task);
    active--;
}

static void *serve_upload(void *argument)
{
    upload *task = argument;
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    dw_error err = {0};
    if (dw_frame_read(task->socket, &key))
        answer(task->socket, task->run(task, dw_buf_cstr(&key), &err) == DW_OK ? NULL : &err);
    end(task);
    return NULL;
}

static void start(upload wanted)
{
    upload *task = dw_alloc(1, sizeof *task);
    *task = wanted;
    active++;
    pthread_t thread;
    if (pthread_create(&thread, NULL, serve_upload, task) == 0) {
        pthread_detach(thread);
        return;
    }
    dw_error err;
    dw_error_set(&err, DW_ERR_CANNOT_START, "cannot start a thread for an upload");
    answer(task->socket, &err);
    end(task);
}

void dw_upload_start_write(dw_store *store, int socket)
{
    start((upload){.store = store, .socket = socket, .run = write_file});
}

void dw_upload_start_delete(dw_store *store, int socket)
{
    start((upload){.store = store, .socket = socket, .run = delete_file});
}

size_t dw_uploads_active(void)
{
    return active;
}
