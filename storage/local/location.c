#include "local/location.h"

#include "dw/text.h"

#include <stdlib.h>
#include <strings.h>
#include <unistd.h>

static const char *after_prefix(const char *url, const char *prefix)
{
    return strncasecmp(url, prefix, strlen(prefix)) == 0 ? url + strlen(prefix) : NULL;
}

const char *dw_path_of_url(const char *url)
{
    const char *path = after_prefix(url, "file://localhost");
    if (!path || *path != '/')
        path = after_prefix(url, "file://");
    if (!path)
        path = after_prefix(url, "file:");
    return path && *path == '/' ? path : NULL;
}

/* After a link, ".." means the parent of the link's target. */
static void climb(dw_buf *path)
{
    dw_cleanup(dw_freep) char *real = realpath(dw_buf_cstr(path), NULL);
    if (real) {
        path->size = 0;
        dw_buf_puts(path, real);
    }
    while (path->size > 0 && path->data[--path->size] != '/')
        continue;
}

/* Links stay in the path, so that repointing one moves the store with it. */
static char *tidy_path(char *absolute)
{
    dw_buf path = {0};
    for (const char *step; (step = strsep(&absolute, "/"));) {
        if (strcmp(step, "..") == 0)
            climb(&path);
        else if (*step && strcmp(step, ".") != 0)
            dw_buf_printf(&path, "/%s", step);
    }
    if (path.size == 0)
        dw_buf_putc(&path, '/');
    return dw_buf_cstr(&path);
}

static dw_code absolute_path(const char *location, dw_buf *out, dw_error *err)
{
    if (after_prefix(location, "file:/")) {
        const char *path = dw_path_of_url(location);
        if (path)
            dw_percent_decode(out, dw_str_of(path));
        if (path && strlen(dw_buf_cstr(out)) == out->size)
            return DW_OK;
        dw_error_set(err, DW_INVALID, "bad_location", "%s is not a path on this machine", location);
        return dw_error_hint(err, "a file URL has three slashes, as in file:///srv/lake/orders");
    }
    if (*location != '/') {
        dw_cleanup(dw_freep) char *current = getcwd(NULL, 0);
        if (!current)
            return dw_fail(err, DW_INVALID, "bad_location",
                           "%s is relative, and the current folder no longer exists", location);
        dw_buf_printf(out, "%s/", current);
    }
    dw_buf_puts(out, location);
    return DW_OK;
}

dw_code dw_root_of_location(const char *location, char **out, dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf path = {0};
    DW_TRY(absolute_path(location, &path, err));
    *out = tidy_path(dw_buf_cstr(&path));
    return DW_OK;
}
