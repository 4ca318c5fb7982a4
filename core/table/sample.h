/* Chooses the live files that are worth opening when there are too many to open them all. */
#pragma once

#include "dw/snapshot.h"

/* Empty when zeroed. Release with dw_sample_free(). */
typedef struct {
    dw_file_actions files; /* with their statistics */
    dw_arena arena;
} dw_sample;

/* Takes `count` files from all over the log, the oldest file, and up to `count` that the store
 * lacks or holds in another size. To find those it lists a cloud, and asks a disk about each. */
dw_code dw_sample_live_files(dw_store *store, const dw_snapshot *snapshot, size_t count,
                             dw_sample *out, dw_error *err) DW_CHECKED;
void dw_sample_free(dw_sample *sample);
