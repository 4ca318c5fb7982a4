/* One rewrite in progress. It writes the chunks, then their indexes, then the footer. */
#pragma once

#include "chunk_reader.h"
#include "chunk_writer.h"
#include "plan.h"
#include "sink.h"

typedef enum {
    DW_COLUMN_INDEX,
    DW_OFFSET_INDEX,
    DW_BLOOM_FILTER,
    DW_INDEX_KINDS
} dw_index_kind;

/* `offset` is 0 if there is none. It and `size` refer to the source until the index is written. */
typedef struct {
    int64_t offset, size;
    const char *rebuilt; /* a rewritten chunk's index, `size` bytes long */
} dw_index;

/* A chunk in the new file. */
typedef struct {
    int64_t offset, size, uncompressed_size;
    dw_str metadata; /* a rewritten chunk's ColumnMetaData */
    dw_index indexes[DW_INDEX_KINDS];
} dw_placed_chunk;

typedef struct {
    const dw_parquet_widening *widening;
    dw_rewrite_plan plan;
    dw_arena arena;
    dw_sink sink;
    dw_placed_chunk *chunks;  /* by row group, then by leaf of the plan */
    int64_t first_row;        /* of the current row group */
    bool has_new_page_breaks; /* in the current chunk */
    int64_t reported, unreported, steps;
    dw_chunk_reader reader;
    dw_parquet_column column;
    size_t page_memory, dictionary_memory; /* the most that `reader` and `column` have needed */
    size_t claimed;                        /* from the budget, for those two */
} dw_rewrite;

static inline dw_placed_chunk *dw_rewrite_chunk(const dw_rewrite *rewrite, size_t group,
                                                size_t leaf)
{
    return &rewrite->chunks[group * rewrite->plan.leaf_count + leaf];
}

/* Notes a step of work that used `bytes` of the source, and now and then tells the caller. */
dw_code dw_rewrite_advance(dw_rewrite *rewrite, int64_t bytes, dw_error *err) DW_CHECKED;
dw_code dw_rewrite_report_end(dw_rewrite *rewrite, dw_error *err) DW_CHECKED;

/* Copies a range of the source, with progress, and sets *placed to its new offset. */
dw_code dw_rewrite_copy(dw_rewrite *rewrite, int64_t offset, int64_t size, int64_t *placed,
                        dw_error *err) DW_CHECKED;

/* Writes the pages of a changed or filled chunk. `rewrite->column` then describes them. */
dw_code dw_rewrite_pages(dw_rewrite *rewrite, size_t group, size_t leaf, dw_error *err) DW_CHECKED;

/* Frees what pages have needed, and returns it to the budget. Only between chunks. */
void dw_rewrite_release_pages(dw_rewrite *rewrite);

/* Sets `indexes` and `uncompressed_size` to those of the source's chunk. */
void dw_indexes_find(const dw_parquet_chunk *source, dw_placed_chunk *chunk);

/* Replaces the indexes of a chunk that was just rewritten, if it had any. */
void dw_indexes_rebuild(dw_rewrite *rewrite, dw_placed_chunk *chunk);

dw_code dw_indexes_write(dw_rewrite *rewrite, dw_error *err) DW_CHECKED;

dw_code dw_rewrite_footer(dw_rewrite *rewrite, dw_error *err) DW_CHECKED;
