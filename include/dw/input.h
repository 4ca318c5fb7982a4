/* Reading a whole file that a person named: a configuration, a key, a command's input. */
#pragma once

#include "dw/memory.h"

/* Each appends to *out, and returns 0 or an errno: EFBIG for more than `limit` bytes. After a
 * failure *out may have gained a part. */
int dw_read_file(const char *path, int64_t limit, dw_buf *out) DW_CHECKED;
int dw_read_to_end(int fd, int64_t limit, dw_buf *out) DW_CHECKED; /* leaves `fd` open */
