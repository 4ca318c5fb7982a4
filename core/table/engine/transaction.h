/* What an operation hands to the engine: who asks, and a plan that drafts the commit. */
#pragma once

#include "dw/gate.h"
#include "dw/snapshot.h"
#include "dw/table.h"

/* A commit in the making. */
typedef struct {
    /* JSON lines, each ending in a newline. Left empty, nothing is committed and the operation
     * succeeds. Leave out commitInfo, and the row ids of new files: the engine supplies them. */
    dw_buf actions;
    json_t *parameters;   /* an empty object; becomes commitInfo.operationParameters (strings) */
    dw_outcome *outcome;  /* freshly begun; the plan may add its own figures */
    dw_findings findings; /* an error among them refuses the commit */
    bool commit_if_empty; /* write a commit that holds only commitInfo */
    bool keeps_row_ids;   /* rows are copied, with their ids: sets delta.rowTracking.preserved */
    bool verbatim;        /* write `actions` exactly as they are */
    bool files_checked;   /* the adds were already checked against their footers, and are durable */
    bool live_files_checked; /* the plan read the live footers itself, so the gate need not */
    bool restores;           /* its schema and files are those of an earlier version */
    size_t respelled_files;  /* set by the engine: so many of the last adds are its own */
} dw_draft;

/* Fills a fresh draft from the newest snapshot. It runs with the table's turn, and again after
 * each lost race, so it must start from nothing each time and must not call dw_table_*(). */
typedef dw_code (*dw_plan)(void *context, const dw_snapshot *base, dw_draft *draft, dw_error *err);

typedef struct {
    const dw_call *call;
    const char *operation; /* its name in commitInfo */
    dw_plan plan;
    void *context;
    bool may_create; /* a missing table is an empty one at version -1 */
    /* Write first, and read the log only after a lost race or before any other answer. */
    bool optimistic;
    /* For a commit that several requests share. Borrowed, and may be NULL; the plan fills them. */
    const json_t *keys, *callers;
    const size_t *requests;
    const json_t *carried_keys; /* see dw_request_keys_collect(); borrowed, and may be NULL */
} dw_transaction;

/* DW_FORBIDDEN if the caller may only append; for operations that work before they commit. */
dw_code dw_call_require_admin(const dw_call *call, const char *action, dw_error *err) DW_CHECKED;
/* Fails with DW_FORBIDDEN if the commit does more than the caller's role allows. */
dw_code dw_call_check_role(const dw_call *call, const dw_gate_input *input, dw_error *err)
    DW_CHECKED;

/* Checks what a caller chose: the idempotency key. */
dw_code dw_call_check(const dw_call *call, dw_error *err) DW_CHECKED;

/* The call for one of several commits. Maintenance can simply be run again, so it needs no
 * idempotency key; and it adds no rows, so no constraint is at stake. */
dw_call dw_call_for_step(const dw_call *call);
