/* Turns a draft into the bytes of a commit, adding what the table's features ask of a writer. */
#pragma once

#include "engine/transaction.h"

/* Appends the commit for the version after `base`: commitInfo first, then the draft's actions with
 * row ids, then the files that a widening must mend. It may add to the draft. */
dw_code dw_complete(dw_store *store, const dw_snapshot *base, const dw_transaction *transaction,
                    dw_draft *draft, dw_buf *out, dw_error *err) DW_CHECKED;
