/* Reads fields of one row group, row by row. Each leaf moves forward only when it is asked for, so
 * one that is never needed is never fetched. Failure is sticky: everything then reads as null. */
#pragma once

#include "dw/parquet_read.h"

typedef struct {
    dw_parquet_reader *reader; /* NULL until it is needed */
    const dw_parquet_node *leaf;
    dw_parquet_batch batch;
    size_t at, value_at; /* the next entry and value of the batch */
    int64_t rows_begun;
} dw_cursor;

typedef struct {
    dw_reader *file;
    const dw_parquet_footer *footer;
    size_t group;
    int64_t row; /* the current one, which only grows; -1 before the first */
    dw_cursor **cursors;
    dw_code code;
    dw_error *err; /* set with `code` */
} dw_rows;

dw_rows dw_rows_begin(dw_reader *file, const dw_parquet_footer *footer, size_t group,
                      dw_error *err);
void dw_rows_free(dw_rows *rows);
void dw_rows_fail(dw_rows *rows, const char *reason);

/* Moves to the next row in which `key`, a leaf outside any list, has a value. */
bool dw_rows_next_with(dw_rows *rows, const dw_parquet_field *key);

/* The leaf's cursor, within the current row. */
dw_cursor *dw_rows_cursor(dw_rows *rows, size_t leaf);

/* The levels of the cursor's next entry; -1 if it has none. */
int dw_cursor_definition(dw_rows *rows, dw_cursor *cursor);
int dw_cursor_repetition(dw_rows *rows, dw_cursor *cursor);

/* Consumes an entry. False if it has no value; else *index is the value's, in the batch. */
bool dw_cursor_take(dw_rows *rows, dw_cursor *cursor, size_t *index);

/* A leaf's value in the current row, which can be read once. Text lasts until the leaf is next
 * read. A `field` that is NULL reads as absent, or DW_NO_VALUE. */
dw_str dw_rows_text(dw_rows *rows, const dw_parquet_field *field);
int64_t dw_rows_integer(dw_rows *rows, const dw_parquet_field *field);
