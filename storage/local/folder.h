/* Opening, making and syncing what lies under a root, without ever leaving it.
 *
 * As system calls do, these return -1 and set errno. EXDEV means that the path leaves the root. */
#pragma once

#include "dw/memory.h"

#include <sys/stat.h>

void dw_fd_closep(int *fd); /* for dw_cleanup(); keeps errno */
#define dw_fd_auto dw_cleanup(dw_fd_closep) int

const char *dw_name_of(const char *key); /* its last step */
char *dw_folder_of(const char *key);     /* the steps before that, or ""; the caller frees it */

/* `key` is free of "..", and "" is the root. A symbolic link is followed only if it ends inside
 * the root. The root is opened anew each time, so it may be replaced while the store is open. */
int dw_open_beneath(const char *root, const char *key, int flags);

/* Opens a folder, first making it, and the root, durably if they are missing. */
int dw_folder_make(const char *root, const char *folder);

/* The permissions for a new entry: those of its folder, whatever the umask. */
mode_t dw_inherited_mode(const struct stat *folder, bool is_folder);
/* Gives a new entry those permissions and the folder's group, as far as we are allowed to. */
void dw_inherit_access(int fd, const struct stat *folder);

int dw_folder_sync(int fd);
/* Syncs each folder from the one that holds `key` up to the root, unless it is known unchanged. */
int dw_folder_sync_path(const char *root, const char *key);
