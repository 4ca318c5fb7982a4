/* What becomes of each leaf of a file, and how that work is cut into pieces for threads. */
#pragma once

#include "dw/parquet_transcode.h"
#include "read/chunk_reader.h"
#include "transcode/convert.h"

/* In `levels`: the entry is null in a field that the copy makes required. */
#define DW_REQUIRED_IS_NULL UINT8_MAX

typedef struct {
    dw_parquet_node target;
    dw_parquet_change *change;     /* with neither this nor `fill`, the leaf is copied */
    const dw_converter *converter; /* with `change` */
    const dw_parquet_fill *fill;
    bool is_left_out;
    bool has_new_levels;   /* their greatest values differ, so no page can stay */
    const uint8_t *levels; /* the new definition level for each old one; NULL if they stay */
    size_t changes_before; /* in earlier leaves */
} dw_leaf_plan;

typedef struct dw_new_node dw_new_node;
struct dw_new_node {
    const dw_parquet_node *node; /* a leaf's is its plan's `target` */
    size_t child_count;
    const dw_new_node *next;
};

typedef struct {
    const dw_parquet_footer *footer;
    dw_leaf_plan *leaves; /* the footer's, then the added ones */
    size_t leaf_count;
    size_t left_out_count;
    const dw_parquet_layout *layout;
    /* With a layout: the new schema, depth first, without the root and the added leaves. */
    const dw_new_node *nodes;
    size_t column_count; /* at its top level */
    bool only_checks;    /* values are read, and no file is written */
} dw_transcode_plan;

/* Checks the request and the file. The plan lives in `arena`. */
dw_code dw_transcode_plan_make(const dw_parquet_footer *footer, const dw_transcode_request *request,
                               dw_arena *arena, dw_transcode_plan *out, dw_error *err) DW_CHECKED;

/* The codec for a chunk that is written: its own, or for an added one that of its row group's
 * first. One that is not portable gives way to another. */
int32_t dw_transcode_plan_codec(const dw_transcode_plan *plan, size_t group, size_t leaf);

/* Builds `nodes` and gives each leaf its place there; in layout.c. */
dw_code dw_transcode_plan_layout(dw_transcode_plan *plan, dw_arena *arena, dw_error *err)
    DW_CHECKED;

static inline bool dw_leaf_is_copied(const dw_leaf_plan *leaf)
{
    return !leaf->change && !leaf->fill;
}

/* Whether one of the footer's leaves from `first` up to `end` changes its type. */
static inline bool dw_transcode_plan_changes(const dw_transcode_plan *plan, size_t first,
                                             size_t end)
{
    return plan->leaves[end].changes_before > plan->leaves[first].changes_before;
}

/* Some pages of a chunk that must be decoded: what one thread takes at a time. */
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
    const dw_transcode_plan *plan;
    dw_window window;
    dw_piece next;
    bool is_inside_chunk;
} dw_pieces;

/* False after the last. It cannot fail: what it cannot read, it leaves uncut. */
bool dw_pieces_next(dw_pieces *pieces, dw_piece *out);

void dw_pieces_free(dw_pieces *pieces);
