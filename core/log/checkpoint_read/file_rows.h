/* The adds and removes in one row group of a checkpoint. */
#pragma once

#include "dw/actions.h"
#include "dw/parquet.h"

/* By default only adds are read, and of those only what a snapshot keeps. */
enum {
    DW_READ_REMOVES = 1,
    DW_READ_EVERYTHING = 2,   /* every field */
    DW_READ_EXACT_FLOATS = 4, /* see dw_row_print_stats() */
};

/* `kind` is add or remove. `file` is valid during the call. */
typedef dw_code (*dw_row_visitor)(void *context, dw_action_kind kind, const dw_file_action *file,
                                  dw_error *err);

typedef struct {
    size_t unit; /* see dw_checkpoint_unit() */
    int64_t first, end;
} dw_row_range;

/* Borrows everything. */
typedef struct {
    const char *key; /* for errors */
    dw_reader *file;
    const dw_parquet_footer *footer;
    size_t group;
    dw_row_range range;      /* within the group */
    const dw_schema *schema; /* the table's, as of the checkpoint; may be NULL */
    unsigned flags;          /* DW_READ_* */
} dw_file_rows;

dw_code dw_file_rows_read(const dw_file_rows *source, dw_row_visitor visit, void *context,
                          dw_error *err) DW_CHECKED;
