/* What the file system under a table can be trusted with.
 *
 * A commit must get its name only if no other writer has. A hard link does that wherever there is
 * one. A rename with RENAME_NOREPLACE does it only where this kernel sees every writer: SMB and
 * some FUSE drivers accept the flag, look the name up, and then send a rename that replaces. */
#pragma once

#include "dw/store.h"

/* Whether only this machine writes to the file system of `fd`. False for an unknown kind. */
bool dw_mount_is_local(int fd);

/* Whether syncfs() on `fd` is known to wait for the disk, and to report a failed write. */
bool dw_mount_syncs_whole(int fd);

/* Opens the folder at the absolute `path` with O_PATH or, if it is missing, the nearest above. */
int dw_open_nearest_folder(const char *path);

/* Whether this errno from link() or renameat2() means that the file system lacks the call. */
bool dw_is_unsupported(int cause);

/* The error "create_if_absent_unsupported", with the URL to use in place of a mounted bucket. */
dw_code dw_fail_unsafe_mount(const dw_store *store, dw_error *err);
