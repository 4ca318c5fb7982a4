/* What a caller may ask. */
#pragma once

#include "dw/table.h"

/* DW_FORBIDDEN if the caller may only append; for operations that work before they commit. */
dw_code dw_call_require_admin(const dw_call *call, const char *action, dw_error *err) DW_CHECKED;

/* Checks what a caller chose: the idempotency key. */
dw_code dw_call_check(const dw_call *call, dw_error *err) DW_CHECKED;

/* The call for one of several commits. Upkeep can simply be run again, so it needs no idempotency
 * key; and it adds no rows, so no constraint is at stake. */
dw_call dw_call_for_step(const dw_call *call);
