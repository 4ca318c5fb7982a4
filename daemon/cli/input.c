#include "cli/input.h"

#include "dw/input.h"
#include "dw/limits.h"
#include "dw/storage.h"
#include "dw/text.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static dw_code unreadable(const char *path, int cause, dw_error *err)
{
    dw_error_set(err, DW_ERR_UNREADABLE_INPUT, "cannot read %s: %s", path, strerror(cause));
    return dw_error_hint(err, "check the file's name and permissions");
}

dw_code dw_input_read(const char *path, dw_buf *out, dw_error *err)
{
    bool is_piped = strcmp(path, "-") == 0;
    const char *name = is_piped ? "standard input" : path;
    int cause = is_piped ? dw_read_to_end(STDIN_FILENO, DW_MAX_REQUEST_BYTES, out)
                         : dw_read_file(path, DW_MAX_REQUEST_BYTES, out);
    if (cause != EFBIG)
        return cause == 0 ? DW_OK : unreadable(name, cause, err);
    dw_error_set(err, DW_ERR_TOO_LARGE, "%s is larger than %s", name,
                 dw_format_size(DW_MAX_REQUEST_BYTES).text);
    return dw_error_hint(err, "split it, and run the command for each part");
}

dw_code dw_input_read_text(const char *path, dw_buf *out, dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf saved = {0};
    DW_TRY(dw_input_read(path, &saved, err));
    if (dw_decode_saved_text(dw_buf_str(&saved), out, err) != DW_OK)
        return dw_error_context(err, "%s", path);
    return DW_OK;
}

bool dw_is_url(const char *location)
{
    while (isalnum((unsigned char)*location))
        location++;
    return strncmp(location, "://", 3) == 0;
}

static size_t count_partition_folders(const char *path)
{
    size_t count = 0;
    for (const char *slash; (slash = strchr(path, '/')); path = slash + 1)
        count += memchr(path, '=', (size_t)(slash - path)) != NULL;
    return count;
}

char *dw_named_location(const char *typed)
{
    char *real = dw_is_url(typed) ? NULL : realpath(typed, NULL);
    if (!real)
        return dw_strdup(typed);
    /* Up to the last "..", the folders that were typed are not those that hold the file. */
    const char *rest = typed;
    for (const char *up; (up = strstr(rest, "../"));)
        rest = up + strlen("../");
    dw_cleanup(dw_buf_free) dw_buf start = {0}, named = {0};
    dw_buf_printf(&start, "%.*s%s", (int)(rest - typed), typed, *rest == '/' ? "/" : ".");
    dw_cleanup(dw_freep) char *base = realpath(dw_buf_cstr(&start), NULL);
    if (!base)
        return real;
    dw_buf_printf(&named, "%s/%s", strcmp(base, "/") == 0 ? "" : base, rest + (*rest == '/'));
    size_t folders = count_partition_folders(dw_buf_cstr(&named));
    if (folders == 0 || folders < count_partition_folders(real))
        return real;
    free(real);
    return dw_strdup(dw_buf_cstr(&named));
}

/* JSON holds only UTF-8. Replacing other bytes would merge names, and change partition values. */
json_t *dw_location_to_json(const char *location)
{
    if (dw_utf8_is_valid(dw_str_of(location)))
        return json_string(location);
    dw_cleanup(dw_buf_free) dw_buf name = {0};
    dw_percent_encode(&name, dw_str_of(location), "/=%: ");
    return json_string(dw_buf_cstr(&name));
}

/* A store confines its keys to its root, so links are followed here first. */
static dw_code resolve(const char *location, char **out, dw_error *err)
{
    struct stat file;
    *out = dw_is_url(location) ? dw_strdup(location) : realpath(location, NULL);
    if (!*out)
        return unreadable(location, errno, err);
    if (stat(*out, &file) == 0 && !S_ISREG(file.st_mode)) {
        dw_error_set(err, DW_ERR_UNREADABLE_INPUT, "%s is not a regular file", location);
        return dw_error_hint(
            err,
            "name one Parquet file; `deltawarden convert FOLDER` makes a table of a whole folder");
    }
    return DW_OK;
}

/* Neighbouring files share a store, and with it their connections. */
static dw_code enter_folder(dw_sources *sources, const char *folder, dw_error *err)
{
    if (sources->last_folder && strcmp(sources->last_folder, folder) == 0)
        return DW_OK;
    dw_store *store;
    DW_TRY(dw_store_open(folder, &(dw_store_options){.read_only = true}, &store, err));
    *dw_vector_push(&sources->folders) = store;
    free(sources->last_folder);
    sources->last_folder = dw_strdup(folder);
    return DW_OK;
}

dw_code dw_sources_open(dw_sources *sources, const char *location, dw_reader **out, dw_error *err)
{
    dw_cleanup(dw_freep) char *resolved = NULL;
    DW_TRY(resolve(location, &resolved, err));
    char *slash = strrchr(resolved, '/');
    *slash = '\0';
    DW_TRY(enter_folder(sources, *resolved ? resolved : "/", err));
    dw_store *folder = sources->folders.items[sources->folders.count - 1];
    DW_TRY(folder->ops->open(folder, slash + 1, -1, out, err));
    *dw_vector_push(&sources->readers) = *out;
    return DW_OK;
}

void dw_sources_close(dw_sources *sources)
{
    for (size_t i = 0; i < sources->readers.count; i++)
        dw_reader_closep(&sources->readers.items[i]);
    for (size_t i = 0; i < sources->folders.count; i++)
        dw_store_closep(&sources->folders.items[i]);
    free(sources->readers.items);
    free(sources->folders.items);
    free(sources->last_folder);
}
