/* Replays a log segment into a snapshot. */
#pragma once

#include "segment/segment.h"
#include "snapshot/state.h"

/* Checks the result too. Without files it reads no file rows of a checkpoint. Release *out with
 * dw_snapshot_freep(). */
dw_code dw_snapshot_replay(dw_segment *segment, bool with_files, dw_snapshot **out, dw_error *err)
    DW_CHECKED;
