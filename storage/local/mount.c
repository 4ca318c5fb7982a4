#include "local/mount.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/utsname.h>
#include <sys/vfs.h>

bool dw_mount_is_local(int fd)
{
    /* By number, because <linux/magic.h> lacks several. */
    static const uint32_t local_kinds[] = {
        0x0000ef53, /* ext2, ext3 and ext4 */
        0x58465342, /* XFS */
        0x9123683e, /* Btrfs */
        0x2fc12fc1, /* ZFS */
        0xca451a4e, /* bcachefs */
        0xf2f52010, /* F2FS */
        0x3153464a, /* JFS */
        0x01021994, /* tmpfs */
        0x858458f6, /* ramfs */
        0x794c7630, /* OverlayFS */
        0x00004d44, /* FAT */
        0x2011bab0, /* exFAT */
        0x7366746e, /* ntfs3 */
    };
    struct statfs status;
    if (fstatfs(fd, &status) != 0)
        return false;
    for (size_t i = 0; i < DW_COUNT(local_kinds); i++)
        if ((uint32_t)status.f_type == local_kinds[i])
            return true;
    return false;
}

bool dw_mount_syncs_whole(int fd)
{
    struct utsname system;
    struct statfs status;
    /* Older kernels drop some or all of the errors. */
    if (uname(&system) != 0 || strverscmp(system.release, "5.17") < 0 || fstatfs(fd, &status) != 0)
        return false;
    uint32_t kind = (uint32_t)status.f_type;
    return kind == EXT4_SUPER_MAGIC || kind == XFS_SUPER_MAGIC || kind == BTRFS_SUPER_MAGIC;
}

int dw_open_nearest_folder(const char *path)
{
    dw_cleanup(dw_freep) char *folder = dw_strdup(path);
    for (;;) {
        int fd = open(*folder ? folder : "/", O_PATH | O_DIRECTORY | O_CLOEXEC);
        char *slash = strrchr(folder, '/');
        if (fd >= 0 || errno != ENOENT || !slash)
            return fd;
        *slash = '\0';
    }
}

bool dw_is_unsupported(int cause)
{
    return cause == EPERM || cause == ENOSYS || cause == EOPNOTSUPP || cause == EINVAL ||
           cause == EMLINK || cause == EXDEV;
}

/* The start of the URL of what `mount` shows, or nothing if it is not known to show a bucket.
 * Only gcsfuse puts the bucket's name in the table of mounts. */
static void put_bucket_url(dw_buf *url, const struct mntent *mount)
{
    const char *source = mount->mnt_fsname, *type = mount->mnt_type;
    if (strcmp(type, "fuse.gcsfuse") == 0)
        dw_buf_printf(url, "gs://%s", strcmp(source, "gcsfuse") == 0 ? "BUCKET" : source);
    else if (strstr(source, "blobfuse") || strstr(type, "blobfuse"))
        dw_buf_puts(url, "az://CONTAINER");
    else if (strcmp(source, "mountpoint-s3") == 0 || strcmp(type, "fuse.s3fs") == 0)
        dw_buf_puts(url, "s3://BUCKET");
}

/* The URL of `path`, if the innermost mount that holds it shows a bucket. */
static void put_url_of_path(dw_buf *url, const char *path)
{
    FILE *mounts = setmntent("/proc/self/mounts", "re");
    if (!mounts)
        return;
    char line[4096];
    size_t longest = 0;
    for (struct mntent mount; getmntent_r(mounts, &mount, line, sizeof line);) {
        size_t size = strlen(mount.mnt_dir);
        if (size < longest || strncmp(path, mount.mnt_dir, size) != 0 ||
            (path[size] && path[size] != '/'))
            continue;
        longest = size;
        url->size = 0;
        put_bucket_url(url, &mount);
        if (url->size > 0)
            dw_buf_puts(url, path + size);
    }
    endmntent(mounts);
}

dw_code dw_fail_unsafe_mount(const dw_store *store, dw_error *err)
{
    dw_cleanup(dw_freep) char *real = realpath(store->local_path, NULL);
    dw_cleanup(dw_buf_free) dw_buf url = {0};
    put_url_of_path(&url, real ? real : store->local_path);
    dw_error_set(err, DW_ERR_CREATE_IF_ABSENT_UNSUPPORTED,
                 "the file system of %s has no hard links, so two writers could overwrite each "
                 "other's commits",
                 store->uri);
    if (url.size > 0)
        return dw_error_hint(err,
                             "use the table's URL in place of the mount: %s, if the whole bucket "
                             "is mounted",
                             dw_buf_cstr(&url));
    return dw_error_hint(err, "for a mounted bucket, use its s3://, az:// or gs:// URL; otherwise "
                              "move the table to an object store, a local disk, NFS, or a share "
                              "with hard links");
}
