#include "sample.h"

#include "maintenance/stored_files.h"

#include <stdlib.h>

typedef struct {
    dw_store *store;
    dw_stored_files listed; /* only of a store where a question is a round trip */
    size_t stride, seen, suspects_left;
    dw_file_action oldest; /* of the files that were not taken; its path is absent at first */
    dw_arena oldest_text;
    dw_buf key;
    dw_sample *out;
} sampling;

static void sampling_free(sampling *work)
{
    dw_stored_files_free(&work->listed);
    dw_arena_free(&work->oldest_text);
    dw_buf_free(&work->key);
}

/* Whoever opens the file learns what is wrong with it, if anything is. */
static bool is_suspect(sampling *work, const dw_file_action *file)
{
    dw_store *store = work->store;
    work->key.size = 0;
    if (!dw_path_to_key(store, file->path, &work->key))
        return false;
    if (!store->capabilities.has_cheap_reads) {
        const dw_stored_file *listed = dw_map_get(&work->listed.by_key, dw_buf_str(&work->key));
        return !listed || listed->info.size != file->size;
    }
    dw_file_info info;
    dw_error ignored;
    return store->ops->stat(store, dw_buf_cstr(&work->key), &info, &ignored) != DW_OK ||
           info.size != file->size;
}

static dw_code consider(void *context, const dw_file_action *file, dw_error *err)
{
    (void)err;
    sampling *work = context;
    bool is_taken = work->seen++ % work->stride == 0;
    if (!is_taken && work->suspects_left > 0 && is_suspect(work, file)) {
        work->suspects_left--;
        is_taken = true;
    }
    if (is_taken) {
        *dw_vector_push(&work->out->files) = dw_file_copy(file, &work->out->arena);
    } else if (!work->oldest.path.data || file->timestamp_ms < work->oldest.timestamp_ms) {
        dw_arena_free(&work->oldest_text);
        work->oldest = dw_file_copy(file, &work->oldest_text);
    }
    return DW_OK;
}

dw_code dw_sample_live_files(dw_store *store, const dw_snapshot *snapshot, size_t count,
                             dw_sample *out, dw_error *err)
{
    dw_cleanup(sampling_free)
        sampling work = {.store = store,
                         .stride = (size_t)dw_snapshot_file_count(snapshot) / count + 1,
                         .suspects_left = count,
                         .out = out};
    dw_progress_counter unheard = DW_PROGRESS_COUNTER(NULL, "listing files", 0, 0);
    if (!store->capabilities.has_cheap_reads)
        DW_TRY(dw_stored_files_list(store, dw_snapshot_metadata(snapshot), &unheard, &work.listed,
                                    err));
    DW_TRY(dw_log_scan_files(dw_snapshot_log(snapshot), dw_snapshot_version(snapshot), consider,
                             &work, err));
    if (work.oldest.path.data)
        *dw_vector_push(&out->files) = dw_file_copy(&work.oldest, &out->arena);
    return DW_OK;
}

void dw_sample_free(dw_sample *sample)
{
    free(sample->files.items);
    dw_arena_free(&sample->arena);
    *sample = (dw_sample){0};
}
