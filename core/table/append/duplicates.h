/* Exactly once: what makes an append a repeat of an earlier one. */
#pragma once

#include "append/batch.h"

/* Appends the key under which an upcast file is remembered, since the log names only its copy. */
void dw_put_upcast_key(dw_buf *out, const dw_incoming_file *file);

/* With the turn. Sets `committed_before`, and makes the state DUPLICATE, with a version, if the
 * request's transaction, its key or every one of its files is in the log. */
dw_code dw_find_duplicate(dw_table *table, const dw_snapshot *snapshot, dw_pending_append *append,
                          dw_error *err) DW_CHECKED;
