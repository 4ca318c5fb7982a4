/* The commitInfo action of a commit that we complete. */
#pragma once

#include "engine/transaction.h"

/* Appends the action. `commit` is the parsed draft: what its own commitInfo says is kept, but for
 * the members that only the writer can know. `in_commit_timestamp` may be DW_NO_VALUE. */
void dw_print_commit_info(dw_buf *out, const dw_snapshot *base, const dw_transaction *transaction,
                          const dw_draft *draft, const dw_commit *commit,
                          int64_t in_commit_timestamp);
