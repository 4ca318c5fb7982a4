#include "checkpoint/rows.h"

#include "dw/actions.h"

#include <stdlib.h>

dw_rows dw_rows_begin(dw_reader *file, const dw_parquet_footer *footer, size_t group, dw_error *err)
{
    return (dw_rows){.file = file,
                     .footer = footer,
                     .group = group,
                     .row = -1,
                     .cursors = (dw_cursor **)dw_alloc(footer->leaf_count + 1, sizeof(dw_cursor *)),
                     .err = err};
}

void dw_rows_free(dw_rows *rows)
{
    for (size_t leaf = 0; leaf < rows->footer->leaf_count; leaf++) {
        if (rows->cursors[leaf])
            dw_parquet_reader_free(rows->cursors[leaf]->reader);
        free(rows->cursors[leaf]);
    }
    free((void *)rows->cursors);
}

void dw_rows_fail(dw_rows *rows, const char *reason)
{
    if (rows->code == DW_OK)
        rows->code = dw_fail(rows->err, DW_CORRUPT, "checkpoint_unreadable", "%s", reason);
}

static bool refill(dw_rows *rows, dw_cursor *cursor)
{
    cursor->at = cursor->value_at = 0;
    if (rows->code == DW_OK)
        rows->code = dw_parquet_read(cursor->reader, &cursor->batch, rows->err);
    if (rows->code != DW_OK)
        cursor->batch.count = 0;
    return cursor->batch.count > 0;
}

static inline bool has_entry(dw_rows *rows, dw_cursor *cursor)
{
    return cursor->at < cursor->batch.count || refill(rows, cursor);
}

static dw_cursor *open_cursor(dw_rows *rows, size_t leaf)
{
    dw_cursor *cursor = dw_alloc(1, sizeof *cursor);
    cursor->leaf = rows->footer->leaves[leaf];
    cursor->reader = dw_parquet_reader_new(rows->file, rows->footer, leaf, rows->group, 1);
    return rows->cursors[leaf] = cursor;
}

static inline dw_cursor *cursor_of(dw_rows *rows, size_t leaf)
{
    return rows->cursors[leaf] ? rows->cursors[leaf] : open_cursor(rows, leaf);
}

/* Stops before the first entry of the current row. */
static void seek(dw_rows *rows, dw_cursor *cursor)
{
    while (has_entry(rows, cursor)) {
        const dw_parquet_batch *batch = &cursor->batch;
        int64_t left = (int64_t)(batch->count - cursor->at);
        if (cursor->leaf->repetition_level == 0 && rows->row - cursor->rows_begun >= left) {
            cursor->rows_begun += left;
            cursor->at = batch->count;
        }
        for (; cursor->at < batch->count; cursor->at++) {
            bool begins_row = batch->repetition[cursor->at] == 0;
            if (begins_row && cursor->rows_begun == rows->row)
                return;
            cursor->rows_begun += begins_row;
            cursor->value_at += batch->definition[cursor->at] == cursor->leaf->definition;
        }
    }
    dw_rows_fail(rows, "a column has too few rows");
}

dw_cursor *dw_rows_cursor(dw_rows *rows, size_t leaf)
{
    dw_cursor *cursor = cursor_of(rows, leaf);
    bool in_place = cursor->rows_begun > rows->row ||
                    (cursor->rows_begun == rows->row && cursor->at < cursor->batch.count &&
                     cursor->batch.repetition[cursor->at] == 0);
    if (!in_place)
        seek(rows, cursor);
    return cursor;
}

bool dw_rows_next_with(dw_rows *rows, const dw_parquet_field *key)
{
    dw_cursor *cursor = cursor_of(rows, key->node->first_leaf);
    size_t unread = 0;
    if (cursor->rows_begun == rows->row)
        dw_cursor_take(rows, cursor, &unread);
    while (rows->code == DW_OK && has_entry(rows, cursor)) {
        const uint8_t *from = cursor->batch.definition + cursor->at;
        size_t left = cursor->batch.count - cursor->at;
        const uint8_t *found =
            *from == cursor->leaf->definition ? from : memchr(from, cursor->leaf->definition, left);
        size_t nulls = found ? (size_t)(found - from) : left;
        cursor->at += nulls;
        cursor->rows_begun += (int64_t)nulls;
        if (found) {
            rows->row = cursor->rows_begun;
            return true;
        }
    }
    return false;
}

int dw_cursor_definition(dw_rows *rows, dw_cursor *cursor)
{
    return has_entry(rows, cursor) ? cursor->batch.definition[cursor->at] : -1;
}

int dw_cursor_repetition(dw_rows *rows, dw_cursor *cursor)
{
    return has_entry(rows, cursor) ? cursor->batch.repetition[cursor->at] : -1;
}

bool dw_cursor_take(dw_rows *rows, dw_cursor *cursor, size_t *index)
{
    if (!has_entry(rows, cursor))
        return false;
    cursor->rows_begun += cursor->batch.repetition[cursor->at] == 0;
    if (cursor->batch.definition[cursor->at++] != cursor->leaf->definition)
        return false;
    *index = cursor->value_at++;
    return true;
}

dw_str dw_rows_text(dw_rows *rows, const dw_parquet_field *field)
{
    if (!field)
        return (dw_str){0};
    dw_cursor *cursor = dw_rows_cursor(rows, field->node->first_leaf);
    size_t index = 0;
    if (!dw_cursor_take(rows, cursor, &index))
        return (dw_str){0};
    dw_str text = cursor->batch.bytes[index];
    return text.size > 0 ? text : DW_STR("");
}

int64_t dw_rows_integer(dw_rows *rows, const dw_parquet_field *field)
{
    if (!field)
        return DW_NO_VALUE;
    dw_cursor *cursor = dw_rows_cursor(rows, field->node->first_leaf);
    size_t index = 0;
    if (!dw_cursor_take(rows, cursor, &index))
        return DW_NO_VALUE;
    bool is_long = field->node->type.physical == DW_PQ_INT64;
    return is_long ? cursor->batch.int64s[index] : cursor->batch.int32s[index];
}
