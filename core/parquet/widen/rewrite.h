/* The new file in the making. It gets the chunks, then their indexes, then the footer.
 * One thread at a time may use it. */
#pragma once

#include "chunk_writer.h"
#include "pieces.h"
#include "progress.h"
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
    dw_rewrite_plan plan;
    dw_arena arena;
    dw_sink sink;
    dw_pace pace;
    dw_placed_chunk *chunks; /* by row group, then by leaf of the plan */
    size_t placed;           /* how many of them are complete */
    dw_parquet_column open;  /* describes the pieces that the next one has so far */
    bool has_new_page_breaks;
    int64_t rebuilt_bytes; /* of indexes, which are held until the end */
} dw_rewrite;

static inline dw_placed_chunk *dw_rewrite_chunk(const dw_rewrite *rewrite, size_t group,
                                                size_t leaf)
{
    return &rewrite->chunks[group * rewrite->plan.leaf_count + leaf];
}

/* Copies a range of the source, with progress, and sets *placed to its new offset. */
dw_code dw_rewrite_copy(dw_rewrite *rewrite, int64_t offset, int64_t size, int64_t *placed,
                        dw_error *err) DW_CHECKED;
