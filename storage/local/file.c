/* Opening a file of the table, and saying why a system call on one failed. */
#include "local/local.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>

static const char *remedy_for(int cause)
{
    switch (cause) {
    case EACCES:
    case EPERM:
        return "give this user access to the table's folders and files";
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

dw_code dw_local_fail(const dw_store *store, const char *action, const char *key, dw_error *err)
{
    int cause = errno;
    if (cause == EXDEV)
        return dw_fail_outside(key, err);
    const char *id = cause == EACCES || cause == EPERM    ? "access_denied"
                     : cause == ENOSPC || cause == EDQUOT ? "disk_full"
                                                          : "io_error";
    char space[128];
    dw_error_set(err, DW_STORAGE, id, "cannot %s %s/%s: %s", action, store->uri, key,
                 strerror_r(cause, space, sizeof space));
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
    return dw_fail(err, DW_INVALID, "not_a_file", "%s/%s is not a regular file", store->uri, key);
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
