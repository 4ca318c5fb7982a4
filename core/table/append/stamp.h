/* What tells a file from another that was written under the same name. */
#pragma once

#include "dw/store.h"

/* Zeroed, nobody has looked at the file. */
typedef struct {
    enum {
        DW_STAMP_UNKNOWN,
        DW_STAMP_NO_FILE,
        DW_STAMP_TAKEN
    } state;
    dw_file_info info;
    uint32_t tail_crc; /* CRC-32 of the last MiB, which holds the footer and the last rows */
} dw_file_stamp;

dw_code dw_stamp_read(dw_reader *file, dw_file_stamp *out, dw_error *err) DW_CHECKED;

/* A file that is gone is no error. */
dw_code dw_stamp_take(dw_store *store, const char *key, dw_file_stamp *out, dw_error *err)
    DW_CHECKED;
