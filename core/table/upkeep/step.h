/* What the steps of upkeep share: they work without the table's lock, and then commit in series. */
#pragma once

#include "dw/text.h"
#include "engine.h"
#include "reply.h"
#include "shape.h"

/* Moves *shape to the newest version, and fails unless we can write to that. `version` may be NULL.
 */
dw_code dw_shape_for_writing(dw_table *table, dw_shape *shape, int64_t *version, dw_error *err)
    DW_CHECKED;

/* Appends the columns' identities and types, to be compared. History and comments are left out. */
void dw_shape_print_layout(dw_buf *out, const dw_shape *shape);
bool dw_shape_has_columns_of(const dw_shape *shape, const dw_snapshot *snapshot);

/* Whether a file is still in the table as it was `seen`, in all that a snapshot keeps of it. */
bool dw_file_is_unchanged(const dw_file_action *seen, const dw_file_action *live);

/* Folds one step into the outcome of a series, and yields `code`, the step's own. */
dw_code dw_outcome_merge(dw_outcome *series, const dw_outcome *step, dw_code code);

/* The call for one of several commits. Upkeep can simply be run again, so it needs no idempotency
 * key; and it adds no rows, so no constraint is at stake. */
dw_call dw_call_for_step(const dw_call *call);

/* Sums sizes from the log, which may be absent, negative or absurd. */
static inline int64_t dw_add_size(int64_t total, int64_t size)
{
    return size < 0 ? total : size > INT64_MAX - total ? INT64_MAX : total + size;
}
