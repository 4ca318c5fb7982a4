/* Page indexes and bloom filters. Readers can do without them, so one that is damaged is left out
 * rather than failing the rewrite. */
#pragma once

#include "rewrite.h"

/* Sets `indexes` and `uncompressed_size` to those of the source's chunk. */
void dw_indexes_find(const dw_parquet_chunk *source, dw_placed_chunk *chunk);

/* Replaces the indexes of the chunk that `rewrite->open` describes, if it had any. */
void dw_indexes_rebuild(dw_rewrite *rewrite, dw_placed_chunk *chunk);

dw_code dw_indexes_write(dw_rewrite *rewrite, dw_error *err) DW_CHECKED;
