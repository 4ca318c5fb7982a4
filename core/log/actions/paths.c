/* The paths in file actions: URIs, relative to the table or absolute. */
#include "actions/file_action.h"
#include "dw/text.h"

#include <ctype.h>

/* The length of "scheme:" where a slash follows it, or 0. */
static size_t scheme_size(dw_str path)
{
    size_t at = 0;
    while (at < path.size && path.data[at] &&
           (isalnum((unsigned char)path.data[at]) || strchr("+-.", path.data[at])))
        at++;
    return at > 0 && at + 1 < path.size && path.data[at] == ':' && path.data[at + 1] == '/' ? at + 1
                                                                                            : 0;
}

static bool is_absolute(dw_str path)
{
    return dw_str_starts(path, "/") || scheme_size(path) > 0;
}

/* Whether the path is its own key, as nearly all are. */
static bool is_plain(dw_str path)
{
    if (path.size == 0 || memchr(path.data, '%', path.size) || memchr(path.data, '\0', path.size))
        return false;
    for (const char *at = path.data, *end = at + path.size;;) {
        if (at == end || *at == '/' || *at == '.')
            return false;
        const char *slash = memchr(at, '/', (size_t)(end - at));
        if (!slash)
            return true;
        if (slash[-1] == ':')
            return false;
        at = slash + 1;
    }
}

bool dw_path_put_normal(dw_buf *out, dw_str path)
{
    size_t start = out->size, floor = start;
    while (path.size > 0) {
        dw_str segment = dw_take_until(&path, '/');
        bool climbs = dw_str_is(segment, "..");
        if (climbs && out->size > floor) {
            const char *parent = memrchr(out->data + floor, '/', out->size - floor);
            out->size = parent ? (size_t)(parent - out->data) : floor;
        } else if (segment.size > 0 && !dw_str_is(segment, ".")) {
            if (out->size > start)
                dw_buf_putc(out, '/');
            dw_buf_put(out, segment);
            floor = climbs ? out->size : floor;
        }
    }
    return floor == start;
}

/* Appends what Hadoop compares: the URI normalised but not decoded, where a bare absolute path is
 * a `file:` one, and the case of an escape's digits does not count. */
static void put_canonical(dw_buf *out, dw_str path)
{
    size_t start = out->size;
    if (dw_str_starts(path, "file:///") ||
        (dw_str_starts(path, "file:/") && !dw_str_starts(path, "file://")))
        path = dw_str_drop(path, strlen("file:"));
    size_t prefix = scheme_size(path);
    if (prefix > 0)
        prefix += dw_str_starts(dw_str_drop(path, prefix), "//") ? 2 : 1;
    else if (dw_str_starts(path, "/"))
        prefix = 1;
    if (path.size == 0)
        return;
    dw_buf_append(out, path.data, prefix);
    dw_path_put_normal(out, dw_str_drop(path, prefix));
    for (size_t i = start; i + 2 < out->size; i++) {
        char *at = out->data + i;
        if (at[0] == '%' && dw_hex_digit(at[1]) >= 0 && dw_hex_digit(at[2]) >= 0) {
            at[1] = (char)toupper((unsigned char)at[1]);
            at[2] = (char)toupper((unsigned char)at[2]);
        }
    }
}

bool dw_path_same(dw_str a, dw_str b)
{
    if (dw_str_equal(a, b))
        return true;
    dw_cleanup(dw_buf_free) dw_buf first = {0};
    dw_cleanup(dw_buf_free) dw_buf second = {0};
    put_canonical(&first, a);
    put_canonical(&second, b);
    return dw_str_equal(dw_buf_str(&first), dw_buf_str(&second));
}

dw_str dw_file_identity(const dw_file_action *file, dw_buf *space)
{
    if (!file->vector && is_plain(file->path))
        return file->path;
    space->size = 0;
    put_canonical(space, file->path);
    if (file->vector) {
        dw_buf_putc(space, '\0');
        dw_buf_put(space, file->vector->id);
    }
    return dw_buf_str(space);
}

/* Leaves the key in *out, or else returns false and leaves the decoded path. */
static bool resolve(dw_store *store, dw_str path, dw_buf *out)
{
    dw_cleanup(dw_buf_free) dw_buf decoded = {0};
    dw_percent_decode(&decoded, path);
    out->size = 0;
    bool inside = decoded.size > 0 && !memchr(decoded.data, '\0', decoded.size);
    if (inside && is_absolute(path))
        inside = store && store->ops->key_of(store, dw_buf_cstr(&decoded), out);
    else if (inside)
        inside = dw_path_put_normal(out, dw_buf_str(&decoded));
    if (inside && out->size > 0)
        return true;
    out->size = 0;
    dw_buf_put(out, dw_buf_str(&decoded));
    return false;
}

dw_str dw_path_place(dw_store *store, dw_str path, dw_buf *space)
{
    if (is_plain(path))
        return path;
    dw_cleanup(dw_buf_free) dw_buf canonical = {0};
    put_canonical(&canonical, path);
    resolve(store, dw_buf_str(&canonical), space);
    return dw_buf_str(space);
}

bool dw_path_to_key(dw_store *store, dw_str path, dw_buf *key)
{
    if (!is_plain(path))
        return resolve(store, path, key);
    key->size = 0;
    dw_buf_put(key, path);
    return true;
}

/* Unlike Spark it also encodes ':', which in a first segment would read as a scheme. */
void dw_path_from_key(dw_buf *out, dw_str key)
{
    dw_percent_encode(out, key, "/=!$&'()*+,;@");
}
