/* Deleting many keys with few requests. A batch is only a short cut: a key counts as deleted if the
 * reply says so, and any other gets a request of its own. So a service or an identity that cannot
 * use batches still works, and failures are retried and explained in one place. */
#include "remote/operations.h"

#include "dw/system.h"
#include "dw/text.h"

#include <strings.h>

/* No part can hold it at the start of a line, as keys are percent-encoded there. */
#define BOUNDARY "batch_4c1d7a52-90be-4f36-a8d1-6e2b05c97f13"

void dw_batch_put_part(dw_buf *body, size_t index, dw_http_request *part)
{
    dw_buf_printf(body,
                  "--" BOUNDARY "\r\nContent-Type: application/http\r\n"
                  "Content-Transfer-Encoding: binary\r\nContent-ID: %zu\r\n\r\n%s %s HTTP/1.1\r\n",
                  index, part->method,
                  dw_buf_cstr(&part->url) + dw_url_split(dw_buf_str(&part->url)).origin.size);
    for (size_t i = 0; i < part->headers.all.count; i++) {
        const dw_header *header = &part->headers.all.items[i];
        dw_buf_printf(body, "%s: %s\r\n", header->name, header->value);
    }
    dw_buf_puts(body, "Content-Length: 0\r\n\r\n\r\n");
}

/* Azure answers the id "7" with "7", and Google with "response-7" or "<response-7>". */
static int64_t part_index(dw_str line)
{
    while (line.size > 0 && !dw_is_digit(line.data[0]))
        line = dw_str_drop(line, 1);
    int64_t index = -1;
    return dw_parse_int(dw_trim(dw_take_until(&line, '>')), &index) ? index : -1;
}

void dw_batch_read_reply(dw_str reply, size_t count, bool *succeeded)
{
    static const char id_header[] = "content-id:";
    int64_t index = -1;
    for (dw_str line; dw_next_line(&reply, &line);) {
        if (dw_str_starts(line, "--")) {
            index = -1;
        } else if (line.size > strlen(id_header) &&
                   strncasecmp(line.data, id_header, strlen(id_header)) == 0) {
            index = part_index(line);
        } else if (dw_str_starts(line, "HTTP/1.1 2") && index >= 0 && (uint64_t)index < count) {
            succeeded[index] = true;
        }
    }
}

void dw_batch_send(dw_cloud_request *request, dw_buf *body, size_t count, bool *succeeded)
{
    dw_buf_puts(body, "--" BOUNDARY "--\r\n");
    dw_headers_add(&request->http.headers, "content-type", "multipart/mixed; boundary=" BOUNDARY);
    request->http.body = dw_buf_str(body);
    request->is_optional = true;
    dw_error ignored;
    if (dw_cloud_request_send(request, &ignored) == DW_OK)
        dw_batch_read_reply(dw_buf_str(&request->reply.body), count, succeeded);
}

typedef struct {
    dw_store *store;
    const char *const *keys;
    const bool *removed;
} leftovers;

static dw_code remove_leftover(void *context, size_t index, dw_error *err)
{
    const leftovers *left = context;
    return left->removed[index] ? DW_OK : dw_remote_remove(left->store, left->keys[index], err);
}

static dw_code remove_batch(dw_remote *remote, const char *const *keys, size_t count, dw_error *err)
{
    dw_cleanup(dw_freep) bool *removed = dw_alloc(count, sizeof *removed);
    if (count > 1 && !remote->read_only)
        remote->cloud->remove_batch(remote, keys, count, removed);
    size_t remaining = 0;
    for (size_t i = 0; i < count; i++)
        remaining += !removed[i];
    if (remaining == 0)
        return DW_OK;
    leftovers left = {.store = &remote->base, .keys = keys, .removed = removed};
    return dw_parallel(count, dw_min(remaining, remote->base.parallelism), remove_leftover, &left,
                       err);
}

dw_code dw_remote_remove_many(dw_store *store, const char *const *keys, size_t count, dw_error *err)
{
    dw_remote *remote = (dw_remote *)store;
    size_t step = remote->cloud->batch_size;
    for (size_t i = 0; i < count; i++)
        DW_TRY(dw_key_check(keys[i], err));
    for (size_t first = 0; first < count; first += step)
        DW_TRY(remove_batch(remote, keys + first, dw_min(step, count - first), err));
    return DW_OK;
}
