#include "local/file.h"

#include <errno.h>
#include <fcntl.h>
#include <pwd.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

static const char *remedy_for(int cause)
{
    switch (cause) {
    case EROFS:
        return "mount the folder for writing; under systemd, list it in ReadWritePaths=";
    case ENOSPC:
    case EDQUOT:
        return "free some space on that disk, then try again";
    case EMFILE:
    case ENFILE:
        return "raise the limit on open files";
    default:
        return "check the table's folder and its disk, then try again";
    }
}

/* Through a daemon, the user who lacks access is not the one who reads the hint. */
static void hint_at_access(dw_error *err)
{
    struct passwd entry, *user = NULL;
    char space[4096];
    if (getpwuid_r(geteuid(), &entry, space, sizeof space, &user) == 0 && user)
        dw_error_hint(err, "give the user %s access to the table's folders and files",
                      user->pw_name);
    else
        dw_error_hint(err, "give the user with uid %ju access to the table's folders and files",
                      (uintmax_t)geteuid());
}

dw_code dw_local_fail(const dw_store *store, const char *action, const char *key, dw_error *err)
{
    int cause = errno;
    if (cause == EXDEV)
        return dw_fail_outside(key, err);
    dw_error_row row = cause == EACCES || cause == EPERM    ? DW_ERR_ACCESS_DENIED
                       : cause == ENOSPC || cause == EDQUOT ? DW_ERR_DISK_FULL
                                                            : DW_ERR_IO_ERROR;
    char space[128];
    dw_error_set(err, row, "cannot %s %s/%s: %s", action, store->uri, key,
                 strerror_r(cause, space, sizeof space));
    if (row == DW_ERR_ACCESS_DENIED)
        hint_at_access(err);
    else
        dw_error_hint(err, "%s", remedy_for(cause));
    return DW_STORAGE;
}

dw_file_info dw_local_info(const struct stat *status)
{
    return (dw_file_info){status->st_size,
                          status->st_mtim.tv_sec * 1000 + status->st_mtim.tv_nsec / 1000000};
}

static dw_code fail_not_a_file(const dw_store *store, const char *key, dw_error *err)
{
    return dw_fail(err, DW_ERR_NOT_A_FILE, "%s/%s is not a regular file", store->uri, key);
}

/* A new access time would dirty the inode, and make syncing a clean file write to the disk. Only a
 * file's owner may prevent that, so the first refusal ends the attempts. */
static int open_for_reading(const dw_store *store, const char *key, int flags)
{
    static atomic_bool was_refused;
    flags |= O_NONBLOCK | O_NOCTTY;
    if (!was_refused) {
        int fd = dw_open_beneath(store->local_path, key, flags | O_NOATIME);
        if (fd >= 0 || errno != EPERM)
            return fd;
        was_refused = true;
    }
    return dw_open_beneath(store->local_path, key, flags);
}

dw_code dw_local_open_file(const dw_store *store, const char *key, int flags, int *fd,
                           dw_file_info *info, dw_error *err)
{
    DW_TRY(dw_key_check(key, err));
    dw_fd_auto file = flags & O_PATH ? dw_open_beneath(store->local_path, key, flags)
                                     : open_for_reading(store, key, flags);
    if (file < 0 && (errno == ENOENT || errno == ENOTDIR || errno == ENAMETOOLONG))
        return dw_fail_missing(store, key, err);
    if (file < 0 && (errno == ENXIO || errno == ELOOP)) /* a socket, or a cycle of links */
        return fail_not_a_file(store, key, err);
    struct stat status;
    if (file < 0 || fstat(file, &status) != 0)
        return dw_local_fail(store, "open", key, err);
    if (!S_ISREG(status.st_mode))
        return fail_not_a_file(store, key, err);
    *info = dw_local_info(&status);
    *fd = file;
    file = -1;
    return DW_OK;
}

typedef struct {
    dw_reader base;
    const dw_store *store;
    int fd;
    char key[];
} local_reader;

static dw_code read_exactly(const dw_store *store, const char *key, int fd, int64_t offset,
                            size_t size, char *out, dw_error *err)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = pread(fd, out + done, size - done, offset + (int64_t)done);
        if (got < 0 && errno != EINTR)
            return dw_local_fail(store, "read", key, err);
        if (got == 0)
            return dw_fail(err, DW_ERR_FILE_CHANGED, "%s/%s shrank while it was being read",
                           store->uri, key);
        done += got > 0 ? (size_t)got : 0;
    }
    return DW_OK;
}

/* A network file system can state a size that is out of date, and half a commit can still parse. */
static dw_code read_past_stated_size(const dw_store *store, const char *key, int fd, int64_t offset,
                                     int64_t limit, dw_buf *out, dw_error *err)
{
    for (char piece[4096]; offset <= limit;) {
        ssize_t got = pread(fd, piece, sizeof piece, offset);
        if (got == 0)
            return DW_OK;
        if (got < 0 && errno != EINTR)
            return dw_local_fail(store, "read", key, err);
        if (got > 0) {
            dw_buf_append(out, piece, (size_t)got);
            offset += got;
        }
    }
    return dw_fail_too_large(store, key, limit, err);
}

dw_code dw_local_get(dw_store *store, const char *key, int64_t limit, dw_buf *out, dw_error *err)
{
    dw_count_request(DW_DRIVER_LOCAL, DW_REQUEST_READ);
    dw_fd_auto fd = -1;
    dw_file_info info = {0};
    DW_TRY(dw_local_open_file(store, key, O_RDONLY, &fd, &info, err));
    if (info.size > limit)
        return dw_fail_too_large(store, key, limit, err);
    size_t size = (size_t)info.size;
    DW_TRY(read_exactly(store, key, fd, 0, size, dw_buf_reserve(out, size), err));
    size_t size_before = out->size;
    out->size += size;
    dw_code code = read_past_stated_size(store, key, fd, info.size, limit, out, err);
    if (code != DW_OK)
        out->size = size_before;
    return code;
}

static dw_code reader_read(dw_reader *base, int64_t offset, size_t size, void *out, dw_error *err)
{
    local_reader *reader = (local_reader *)base;
    DW_TRY(dw_range_check(base, reader->key, offset, size, err));
    return read_exactly(reader->store, reader->key, reader->fd, offset, size, out, err);
}

static void reader_close(dw_reader *base)
{
    close(((local_reader *)base)->fd);
    free(base);
}

/* Where a file can be seen but not read, the denial is about that one file. */
static dw_code blame_file_if_denied(const dw_store *store, const char *key, dw_error *err)
{
    if (err->row != DW_ERR_ACCESS_DENIED)
        return err->code;
    dw_fd_auto seen = dw_open_beneath(store->local_path, key, O_PATH);
    return seen < 0 ? err->code : dw_error_recast(err, DW_ERR_OBJECT_UNAVAILABLE);
}

dw_code dw_local_open_reader(dw_store *store, const char *key, int64_t size_hint, dw_reader **out,
                             dw_error *err)
{
    (void)size_hint;
    dw_count_request(DW_DRIVER_LOCAL, DW_REQUEST_READ);
    int fd = -1;
    dw_file_info info = {0};
    if (dw_local_open_file(store, key, O_RDONLY, &fd, &info, err) != DW_OK)
        return blame_file_if_denied(store, key, err);
    size_t key_size = strlen(key) + 1;
    local_reader *reader = dw_alloc(1, sizeof *reader + key_size);
    reader->base = (dw_reader){.info = info, .read = reader_read, .close = reader_close};
    reader->store = store;
    reader->fd = fd;
    memcpy(reader->key, key, key_size);
    *out = &reader->base;
    return DW_OK;
}

int dw_local_reader_fd(const dw_reader *reader)
{
    return reader->read == reader_read ? ((const local_reader *)reader)->fd : -1;
}
