/* The engine's full interface, for the operations that need more than engine.h offers. */
#pragma once

#include "engine/engine.h"

typedef struct {
    const dw_call *call;
    const char *operation;
    dw_plan plan;
    void *context;
    bool may_create; /* a missing table is an empty one at version -1 */
    /* Write first, and read the log only after a lost race or before any other answer. */
    bool optimistic;
    /* For a commit that several requests share. Borrowed, and may be NULL; the plan fills them. */
    const json_t *keys, *callers;
    const size_t *requests;
} dw_transaction;

/* As dw_table_transact(). */
dw_code dw_transaction_run(dw_table *table, const dw_transaction *transaction, dw_outcome *out,
                           dw_error *err) DW_CHECKED;

/* The gate's verdict on a plan against any snapshot, as in a dry run. It needs no turn. */
dw_code dw_transaction_rehearse(dw_table *table, const dw_transaction *transaction,
                                const dw_snapshot *base, dw_error *err) DW_CHECKED;
