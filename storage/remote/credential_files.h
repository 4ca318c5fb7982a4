/* The local files that hold a cloud's settings or credentials. */
#pragma once

#include "dw/memory.h"

typedef enum {
    DW_FILE_REQUIRED,
    DW_FILE_IF_PRESENT, /* one that is there must be readable, or we would go on as someone else */
    DW_FILE_IF_VISIBLE, /* a default in the home folder, which a service's sandbox usually hides */
} dw_file_need;

/* Appends the file, as UTF-8. One that `need` does without is DW_NOT_FOUND. An error names `what`
 * and not the path, where people paste secrets by mistake. */
dw_code dw_credential_file_read(const char *path, const char *what, dw_file_need need, dw_buf *out,
                                dw_error *err) DW_CHECKED;
/* Likewise for a file that holds one token. *out, which starts empty, gets it trimmed. */
dw_code dw_credential_file_read_token(const char *path, const char *what, dw_buf *out,
                                      dw_error *err) DW_CHECKED;
