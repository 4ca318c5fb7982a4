/* Steps through the pages of a column chunk, and through the entries of each page. */
#pragma once

#include "decoder.h"
#include "dw/parquet_read.h"
#include "page_stream.h"

typedef struct {
    dw_page page; /* the current one, as stored */
    dw_dictionary dictionary;
    dw_window window;
    const dw_parquet_node *leaf;
    const dw_parquet_chunk *chunk;
    int64_t offset;
    int64_t entries_left; /* in the pages after the current one */
    int64_t row_count, rows_seen;
    size_t left_in_page;
    dw_buf plain;
    /* May be NULL. Called for each page before its body is read; `is_streamed` is set by then. */
    void (*admit)(void *context);
    void *context;
    bool may_stream;  /* the owner needs values only until the next batch, and no page's body */
    bool is_streamed; /* the current page: its body stays unread */
    dw_page_stream stream;
    size_t values_start; /* in the stream */
    dw_rle repetition_levels, definition_levels;
    dw_decoder decoder;
    uint8_t repetition[DW_BATCH_SIZE], definition[DW_BATCH_SIZE];
    dw_values values;
} dw_chunk_reader;

/* Zero the reader and set `window.file` first. It can then be started on one chunk after another.
 */
void dw_chunk_reader_start(dw_chunk_reader *reader, const dw_parquet_footer *footer,
                           size_t row_group, size_t leaf);

/* Moves to the next dictionary page or data page, once the current one has been read to its end.
 * Sets *found to false after the last, having checked the number of rows. */
dw_code dw_chunk_next_page(dw_chunk_reader *reader, bool *found, dw_error *err) DW_CHECKED;

/* The next entries of the current page; none once `left_in_page` is 0. */
dw_code dw_chunk_read(dw_chunk_reader *reader, dw_parquet_batch *out, dw_error *err) DW_CHECKED;

void dw_chunk_reader_free(dw_chunk_reader *reader);
