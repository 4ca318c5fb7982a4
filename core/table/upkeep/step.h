/* What the steps of upkeep share: they work without the table's turn, and then commit in series. */
#pragma once

#include "dw/text.h"
#include "engine/engine.h"
#include "engine/reply.h"
#include "engine/shape.h"

/* Moves *shape to the newest version, and fails unless we can write to that. `version` may be NULL.
 */
dw_code dw_shape_for_writing(dw_table *table, dw_shape *shape, int64_t *version, dw_error *err)
    DW_CHECKED;

/* Whether a file is still in the table as it was `seen`, in all that a snapshot keeps of it. */
bool dw_file_is_unchanged(const dw_file_action *seen, const dw_file_action *live);

/* Folds one step into the outcome of a series, and yields `code`, the step's own. */
dw_code dw_outcome_merge(dw_outcome *series, const dw_outcome *step, dw_code code);

/* Sums sizes from the log, which may be absent, negative or absurd. */
static inline int64_t dw_add_size(int64_t total, int64_t size)
{
    return size < 0 ? total : size > INT64_MAX - total ? INT64_MAX : total + size;
}
