#include "local/temporary.h"

#include "dw/map.h"
#include "dw/system.h"
#include "local/local.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

/* Every Delta reader ignores a name that starts with a dot. */
#define PREFIX ".deltawarden-"
#define SUFFIX ".tmp"
#define DIGITS 16
#define STALE_AFTER_MS ((int64_t)10 * 60 * 1000)

void dw_temporary_name(char name[DW_TEMPORARY_NAME_SIZE])
{
    snprintf(name, DW_TEMPORARY_NAME_SIZE, PREFIX "%0*" PRIx64 SUFFIX, DIGITS, dw_random());
}

bool dw_temporary_is_ours(const char *name)
{
    if (strncmp(name, PREFIX, strlen(PREFIX)) != 0)
        return false;
    const char *digits = name + strlen(PREFIX);
    return strspn(digits, "0123456789abcdef") == DIGITS && strcmp(digits + DIGITS, SUFFIX) == 0;
}

void dw_temporary_remove_if_stale(int folder, const char *name)
{
    struct stat status;
    if (fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
        dw_local_info(&status).modified_ms < dw_now_ms() - STALE_AFTER_MS)
        unlinkat(folder, name, 0);
}

/* Reading a folder for each file that is written to it would be quadratic. */
static bool claim_sweep(const struct stat *folder)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    static dw_map swept;
    static int64_t forget_at_us;
    uint64_t identity[] = {folder->st_dev, folder->st_ino};
    pthread_mutex_lock(&lock);
    if (dw_monotonic_us() >= forget_at_us) {
        dw_map_free(&swept);
        forget_at_us = dw_monotonic_us() + STALE_AFTER_MS * 1000;
    }
    bool is_due = false;
    dw_map_put(&swept, (dw_str){(const char *)identity, sizeof identity}, &is_due);
    pthread_mutex_unlock(&lock);
    return is_due;
}

void dw_temporary_sweep(int folder)
{
    struct stat status;
    if (fstat(folder, &status) != 0 || !claim_sweep(&status))
        return;
    dw_fd_auto fd = openat(folder, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *entries = fd < 0 ? NULL : fdopendir(fd);
    if (!entries)
        return;
    fd = -1; /* closedir() closes it */
    for (const struct dirent *entry; (entry = readdir(entries));)
        if (dw_temporary_is_ours(entry->d_name))
            dw_temporary_remove_if_stale(folder, entry->d_name);
    closedir(entries);
}
