/* The columns of the checkpoint that a table's protocol and properties call for. */
#pragma once

#include "checkpoint_write/shred.h"
#include "dw/actions.h"

/* A column that is not called for is NULL. */
typedef struct {
    dw_shred_node *path, *partition_values, *size, *time, *data_change, *extended, *tags, *vector,
        *base_row_id, *row_commit_version, *clustering_provider, *stats, *parsed_stats,
        *parsed_partition_values;
} dw_file_layout;

#define DW_ACTION_KINDS (DW_ACTION_CHECKPOINT_METADATA + 1)

typedef struct {
    bool is_v2;
    dw_shred_node root;
    dw_shred_node *actions[DW_ACTION_KINDS];
    dw_file_layout add, remove;
} dw_layout;

/* It borrows names from `metadata`. Release with dw_layout_free(). */
void dw_layout_build(dw_layout *layout, const dw_protocol *protocol, const dw_metadata *metadata);
void dw_layout_free(dw_layout *layout);
