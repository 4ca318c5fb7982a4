/* Cuts the chunks that a rewrite must decode into pieces, which threads take one at a time. */
#pragma once

#include "chunk_reader.h"
#include "plan.h"

typedef struct {
    size_t number; /* from 0, in the order of the new file */
    size_t group, leaf;
    int64_t first_row; /* of the row group, in the file */
    dw_page_run pages; /* none for an added column */
    bool is_first, is_last;
    bool follows_dictionary; /* an earlier piece of the chunk has one */
} dw_piece;

/* Start with {.plan = ...}, and with `window.file` if chunks are to be cut between their pages. */
typedef struct {
    const dw_rewrite_plan *plan;
    dw_window window;
    dw_piece next;
    bool is_inside_chunk;
} dw_cutter;

/* False after the last. It cannot fail: what it cannot read, it leaves uncut. */
bool dw_cutter_next(dw_cutter *cutter, dw_piece *out);

void dw_cutter_free(dw_cutter *cutter);
