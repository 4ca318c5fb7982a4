/* The adds and removes in one row group of a checkpoint. */
#pragma once

#include "checkpoint/read.h"
#include "dw/parquet.h"

typedef struct {
    const char *key; /* for errors */
    dw_reader *file;
    const dw_parquet_footer *footer;
    size_t group;
    dw_row_range range;      /* within the group */
    const dw_schema *schema; /* the table's, as of the checkpoint; may be NULL */
    unsigned flags;
} dw_file_rows;

dw_code dw_file_rows_read(const dw_file_rows *source, dw_row_visitor visit, void *context,
                          dw_error *err) DW_CHECKED;
