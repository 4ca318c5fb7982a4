/* Streams a segment's state into a checkpoint file. */
#pragma once

#include "checkpoint_write/layout.h"
#include "dw/checkpoint.h"
#include "snapshot/load.h"

/* `state` is the segment's, without files. Counts into *result, and does not finish `out`. */
dw_code dw_checkpoint_encode(dw_segment *segment, const dw_snapshot *state, dw_layout *layout,
                             dw_writer *out, dw_checkpoint_result *result, dw_error *err)
    DW_CHECKED;
