#include "local/local.h"

#include "dw/system.h"
#include "dw/text.h"
#include "local/mount.h"
#include "local/staged.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <strings.h>
#include <unistd.h>

typedef struct {
    dw_store base;
    char *root;
    char *real_root; /* with links resolved; NULL if it did not exist when the store was opened */
    bool read_only;
    atomic_bool is_mount_safe; /* it is local, or has made a hard link */
} local_store;

/* Where `key` will be written or, if that folder is yet to be made, as near as there is one. */
static int open_folder_near(const local_store *store, const char *key)
{
    dw_cleanup(dw_freep) char *folder = dw_folder_of(key);
    int fd = dw_open_beneath(store->root, folder, O_PATH | O_DIRECTORY);
    return fd >= 0 ? fd : dw_open_nearest_folder(store->root);
}

/* Refuses a mount that cannot take a commit before the first folder is made, or file copied or
 * removed. If the trial fails for another reason, the write goes on and reports that itself. */
static dw_code check_writable(dw_store *base, const char *key, dw_error *err)
{
    local_store *store = (local_store *)base;
    if (store->read_only)
        return dw_fail_read_only(base, key, err);
    if (store->is_mount_safe)
        return DW_OK;
    DW_TRY(dw_key_check(key, err));
    dw_fd_auto folder = open_folder_near(store, key);
    dw_link_support support = dw_mount_is_local(folder) ? DW_LINKS_WORK : dw_try_hard_link(folder);
    store->is_mount_safe = support == DW_LINKS_WORK;
    return support == DW_LINKS_MISSING ? dw_fail_unsafe_mount(base, err) : DW_OK;
}

static dw_code local_stat(dw_store *store, const char *key, dw_file_info *out, dw_error *err)
{
    dw_count_request(DW_DRIVER_LOCAL, DW_REQUEST_STAT);
    dw_fd_auto fd = -1;
    return dw_local_open_file(store, key, O_PATH, &fd, out, err);
}

/* A link that leaves the table is listed as an empty file: reading it says what is wrong. */
static void describe_link(const dw_store *store, const char *folder, const char *name,
                          struct stat *status)
{
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    dw_buf_printf(&key, "%s%s%s", folder, *folder ? "/" : "", name);
    dw_fd_auto fd = dw_open_beneath(store->local_path, dw_buf_cstr(&key), O_PATH);
    if (fd < 0 || fstat(fd, status) != 0)
        *status = (struct stat){0};
}

static int add_entry(const dw_store *store, const dw_list_query *query, int folder,
                     const struct dirent *entry, dw_listing *out)
{
    struct stat status = {.st_mode = DTTOIF(entry->d_type)};
    if ((query->with_info || entry->d_type == DT_UNKNOWN) &&
        fstatat(folder, entry->d_name, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return errno == ENOENT ? 0 : -1;
    bool is_special = !S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode);
    if (S_ISLNK(status.st_mode))
        describe_link(store, query->folder, entry->d_name, &status);
    dw_listing_add(out, dw_str_of(entry->d_name), dw_local_info(&status), S_ISDIR(status.st_mode));
    out->entries.items[out->entries.count - 1].is_special = is_special;
    return 0;
}

static int read_entries(const local_store *store, const dw_list_query *query, DIR *folder,
                        dw_listing *out)
{
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(folder);
        if (!entry)
            return errno ? -1 : 0;
        const char *name = entry->d_name;
        if (dw_temporary_is_ours(name)) {
            if (!store->read_only)
                dw_temporary_remove_if_stale(dirfd(folder), name);
        } else if (strcmp(name, ".") != 0 && strcmp(name, "..") != 0 &&
                   (!query->after || strcmp(name, query->after) > 0) &&
                   add_entry(&store->base, query, dirfd(folder), entry, out) != 0) {
            return -1;
        }
    }
}

/* Whether this errno is about the path that was given, and not about the disk. */
static bool leads_nowhere(int cause)
{
    return cause == ENOENT || cause == ENOTDIR || cause == ELOOP || cause == ENAMETOOLONG;
}

static dw_code local_list(dw_store *store, const dw_list_query *query, dw_listing *out,
                          dw_error *err)
{
    DW_TRY(dw_folder_check(query->folder, err));
    dw_count_request(DW_DRIVER_LOCAL, DW_REQUEST_LIST);
    dw_fd_auto fd = dw_open_beneath(store->local_path, query->folder, O_RDONLY | O_DIRECTORY);
    if (fd < 0 && leads_nowhere(errno))
        return DW_OK;
    DIR *folder = fd < 0 ? NULL : fdopendir(fd);
    if (!folder)
        return dw_local_fail(store, "list", query->folder, err);
    fd = -1; /* closedir() closes it */
    dw_code code = read_entries((local_store *)store, query, folder, out) == 0
                       ? DW_OK
                       : dw_local_fail(store, "list", query->folder, err);
    closedir(folder);
    dw_listing_sort(out);
    return code;
}

static dw_code stage(dw_staged *staged, dw_store *store, const char *key, dw_str body,
                     dw_error *err)
{
    DW_TRY(check_writable(store, key, err));
    DW_TRY(dw_staged_open(staged, store, key, false, err));
    return dw_staged_write(staged, body, err);
}

static dw_code local_put_if_absent(dw_store *store, const char *key, dw_str body,
                                   dw_put_outcome *out, dw_error *err)
{
    dw_cleanup(dw_staged_discard) dw_staged staged = DW_STAGED_NONE;
    DW_TRY(stage(&staged, store, key, body, err));
    return dw_staged_publish(&staged, out, err);
}

static dw_code local_replace(dw_store *store, const char *key, dw_str body, dw_error *err)
{
    dw_cleanup(dw_staged_discard) dw_staged staged = DW_STAGED_NONE;
    DW_TRY(stage(&staged, store, key, body, err));
    return dw_staged_replace(&staged, err);
}

static dw_code local_create(dw_store *store, const char *key, dw_writer **out, dw_error *err)
{
    DW_TRY(check_writable(store, key, err));
    return dw_local_create_writer(store, key, out, err);
}

static dw_code local_make_durable(dw_store *store, const char *key, dw_error *err)
{
    dw_fd_auto fd = -1;
    dw_file_info info;
    DW_TRY(dw_local_open_file(store, key, O_RDONLY, &fd, &info, err));
    if (((local_store *)store)->read_only)
        return DW_OK;
    if (fdatasync(fd) != 0 || dw_folder_sync_path(store->local_path, key) != 0)
        return dw_local_fail(store, "sync", key, err);
    return DW_OK;
}

/* Syncing the whole file system also waits for other programs' writes, so it pays only in place of
 * very many syncs, each of which makes the disk flush its cache. */
static bool local_try_make_all_durable(dw_store *store, const char *const *keys, size_t count)
{
    enum {
        FEWEST_FILES = 1000
    };
    if (count < FEWEST_FILES || ((local_store *)store)->read_only)
        return false;
    struct stat folder, file;
    dw_fd_auto root = dw_open_beneath(store->local_path, "", O_RDONLY | O_DIRECTORY);
    if (root < 0 || !dw_mount_syncs_whole(root) || fstat(root, &folder) != 0)
        return false;
    for (size_t i = 0; i < count; i++)
        if (fstatat(root, keys[i], &file, 0) != 0 || file.st_dev != folder.st_dev)
            return false;
    return syncfs(root) == 0;
}

static bool is_in_folder(const char *key, const char *folder)
{
    size_t size = (size_t)(dw_name_of(key) - key);
    return size == strlen(folder) + (*folder != '\0') && strncmp(key, folder, strlen(folder)) == 0;
}

/* Removes the keys from *next on that share a folder, which is opened once. */
static dw_code remove_neighbours(dw_store *store, const char *const *keys, size_t count,
                                 size_t *next, dw_error *err)
{
    const char *first = keys[*next];
    DW_TRY(check_writable(store, first, err));
    DW_TRY(dw_key_check(first, err));
    dw_cleanup(dw_freep) char *parent = dw_folder_of(first);
    dw_fd_auto folder = dw_open_beneath(store->local_path, parent, O_PATH | O_DIRECTORY);
    if (folder < 0 && errno != ENOENT && errno != ENOTDIR)
        return dw_local_fail(store, "remove", first, err);
    do {
        const char *key = keys[*next];
        DW_TRY(dw_key_check(key, err));
        dw_count_request(DW_DRIVER_LOCAL, DW_REQUEST_DELETE);
        if (folder >= 0 && unlinkat(folder, dw_name_of(key), 0) != 0 && errno != ENOENT)
            return dw_local_fail(store, "remove", key, err);
    } while (++*next < count && is_in_folder(keys[*next], parent));
    return DW_OK;
}

static dw_code local_remove_many(dw_store *store, const char *const *keys, size_t count,
                                 dw_error *err)
{
    for (size_t next = 0; next < count;)
        DW_TRY(remove_neighbours(store, keys, count, &next, err));
    return DW_OK;
}

static dw_code local_remove(dw_store *store, const char *key, dw_error *err)
{
    return local_remove_many(store, &key, 1, err);
}

static const char *after_prefix(const char *url, const char *prefix)
{
    return strncasecmp(url, prefix, strlen(prefix)) == 0 ? url + strlen(prefix) : NULL;
}

/* The path of "file:/a", "file:///a" or "file://localhost/a". NULL for anything else. */
static const char *path_of_url(const char *url)
{
    const char *path = after_prefix(url, "file://localhost");
    if (!path || *path != '/')
        path = after_prefix(url, "file://");
    if (!path)
        path = after_prefix(url, "file:");
    return path && *path == '/' ? path : NULL;
}

/* Applies "..". As in the kernel, after a link that means the parent of the link's target. */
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
        const char *path = path_of_url(location);
        if (path)
            dw_percent_decode(out, dw_str_of(path));
        if (path && strlen(dw_buf_cstr(out)) == out->size)
            return DW_OK;
        dw_error_set(err, DW_ERR_BAD_LOCATION, "%s is not a path on this machine", location);
        return dw_error_hint(err, "a file URL has three slashes, as in file:///srv/lake/orders");
    }
    if (*location != '/') {
        dw_cleanup(dw_freep) char *current = getcwd(NULL, 0);
        if (!current)
            return dw_fail(err, DW_ERR_BAD_LOCATION,
                           "%s is relative, and the current folder no longer exists", location);
        dw_buf_printf(out, "%s/", current);
    }
    dw_buf_puts(out, location);
    return DW_OK;
}

/* An absolute path without "." or "..". The caller frees it. */
static dw_code root_of_location(const char *location, char **out, dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf path = {0};
    DW_TRY(absolute_path(location, &path, err));
    *out = tidy_path(dw_buf_cstr(&path));
    return DW_OK;
}

static bool local_key_of(dw_store *base, const char *location, dw_buf *key)
{
    const local_store *store = (local_store *)base;
    dw_str path = dw_str_of(*location == '/' ? location : path_of_url(location));
    return path.data &&
           (dw_key_below(dw_str_of(store->root), path, key) ||
            (store->real_root && dw_key_below(dw_str_of(store->real_root), path, key)));
}

static dw_code local_find_real_path(dw_store *store, const char *location, dw_buf *out,
                                    dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf path = {0};
    const char *absolute = *location == '/' ? location : path_of_url(location);
    if (absolute)
        dw_buf_puts(&path, absolute);
    else
        dw_buf_printf(&path, "%s/%s", store->local_path, location);
    dw_cleanup(dw_freep) char *real = realpath(dw_buf_cstr(&path), NULL);
    if (real)
        dw_buf_puts(out, real);
    else if (!leads_nowhere(errno))
        return dw_local_fail(store, "follow", location, err);
    return DW_OK;
}

static dw_code local_check_write(dw_store *store, const char *folder, dw_error *err)
{
    DW_TRY(dw_folder_check(folder, err));
    dw_cleanup(dw_buf_free) dw_buf path = {0};
    dw_buf_printf(&path, "%s/%s", store->local_path, folder);
    if (faccessat(AT_FDCWD, dw_buf_cstr(&path), W_OK | X_OK, AT_EACCESS) == 0)
        return DW_OK;
    return errno == ENOENT || errno == ENOTDIR ? dw_fail_missing(store, folder, err)
                                               : dw_local_fail(store, "write into", folder, err);
}

static void local_close(dw_store *base)
{
    local_store *store = (local_store *)base;
    free(store->root);
    free(store->real_root);
    free(store);
}

static const dw_store_ops local_ops = {
    .get = dw_local_get,
    .stat = local_stat,
    .open = dw_local_open_reader,
    .list = local_list,
    .put_if_absent = local_put_if_absent,
    .replace = local_replace,
    .create = local_create,
    .make_durable = local_make_durable,
    .try_make_all_durable = local_try_make_all_durable,
    .remove = local_remove,
    .remove_many = local_remove_many,
    .find_real_path = local_find_real_path,
    .check_write = local_check_write,
    .key_of = local_key_of,
    .close = local_close,
};

dw_code dw_local_open(const char *location, bool read_only, dw_store **out, dw_error *err)
{
    char *root = NULL;
    DW_TRY(root_of_location(location, &root, err));
    local_store *store = dw_alloc(1, sizeof *store);
    store->root = root;
    store->real_root = realpath(store->root, NULL);
    store->read_only = read_only;
    dw_fd_auto folder = dw_open_nearest_folder(root);
    store->base = (dw_store){.ops = &local_ops,
                             .uri = store->root,
                             .local_path = store->root,
                             .capabilities = {.has_cheap_reads = true,
                                              .reports_changes = dw_mount_is_local(folder),
                                              .has_hadoop_checksums = true,
                                              .shows_unfinished_files = true,
                                              .has_precise_times = true,
                                              .needs_folder_sync = true},
                             .retry_policy = DW_BRIEF_RETRIES,
                             .parallelism = dw_cpu_count()};
    *out = &store->base;
    return DW_OK;
}
