/* Gathers the entries of one leaf into pages, and the pages into a column chunk. */
#pragma once

#include "dw/parquet_write.h"
#include "page.h"

/* What the footer says about a chunk that we wrote. */
typedef struct {
    int32_t codec;
    int64_t size, uncompressed_size, dictionary_size;
    int64_t row_count;
    size_t largest_page;
    dw_parquet_stats stats;
    int32_t page_counts[PAGE_TYPE_COUNT][ENCODING_COUNT];
    bool splits_a_row; /* a page starts inside a row, which a page index cannot describe */
} dw_chunk_summary;

/* What a page index says about a data page. */
typedef struct {
    int64_t offset, size; /* within the chunk, header included */
    int64_t first_row;
    dw_parquet_stats stats;
} dw_page_summary;

/* The entries of a page, counted. Bounds are kept for numbers only. */
typedef struct {
    dw_parquet_stats stats;
    int64_t row_count;
    bool starts_inside_row;
} dw_page_tally;

/* Zero it, then call dw_column_start() for each chunk. */
struct dw_parquet_column {
    const dw_parquet_node *leaf;
    /* PLAIN or STREAM_SPLIT. Never DELTA: Spark 4.2 returns wrong values from such a page once a
     * filter makes it skip into the middle of one. */
    int32_t encoding;
    dw_buf repetition, definition, values; /* of the open page: a byte a level, and plain values */
    dw_page_tally tally;                   /* likewise */
    dw_buf pages;                          /* finished; the owner may take them and empty it */
    dw_chunk_summary chunk;
    DW_VECTOR(dw_page_summary) index;
    dw_buf plain, packed; /* scratch */
};

void dw_column_start(dw_parquet_column *column, const dw_parquet_node *leaf, int32_t codec);

static inline bool dw_column_page_is_full(const dw_parquet_column *column)
{
    enum {
        PAGE_ENTRIES = 32 * 1024,
        PAGE_BYTES = 256 * 1024
    };
    return column->tally.stats.entry_count >= PAGE_ENTRIES || column->values.size >= PAGE_BYTES;
}

/* Finishes the open page, if it has entries. */
void dw_column_close_page(dw_parquet_column *column);

/* Adds a page that is already encoded. No page may be open. */
void dw_column_add_page(dw_parquet_column *column, const dw_page *page, const dw_page_tally *tally);
void dw_column_add_dictionary(dw_parquet_column *column, dw_str plain, size_t count,
                              int32_t encoding);

/* Refuses a finished chunk that our own reader would refuse. */
dw_code dw_column_check(const dw_parquet_column *column, dw_error *err) DW_CHECKED;

void dw_column_free(dw_parquet_column *column);
