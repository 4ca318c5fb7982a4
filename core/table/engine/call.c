/* What a caller may ask. */
#include "dw/limits.h"
#include "dw/text.h"
#include "engine/request_keys.h"
#include "engine/transaction.h"

dw_code dw_call_require_admin(const dw_call *call, const char *action, dw_error *err)
{
    if (!call->append_only)
        return DW_OK;
    dw_error_set(err, DW_ERR_FORBIDDEN, "%s, and not %s",
                 call->may_evolve ? "the evolve role may only add rows and columns and widen types"
                                  : "the append role may only add rows",
                 action);
    return dw_error_hint(err, "Use a token with the admin role.");
}

dw_code dw_call_check_role(const dw_call *call, const dw_gate_input *input, dw_error *err)
{
    if (!call->append_only || dw_gate_only_appends(input->before, input->commit))
        return DW_OK;
    bool evolves = dw_gate_only_evolves(input);
    if (call->may_evolve)
        return evolves
                   ? DW_OK
                   : dw_call_require_admin(
                         call, "go beyond the policy's `evolve`, or change properties or old files",
                         err);
    dw_code code =
        dw_call_require_admin(call, "change the schema, the properties or old files", err);
    return evolves ? dw_error_hint(err, "Use a token with the evolve role, or the admin role.")
                   : code;
}

bool dw_idempotency_key_is_well_formed(dw_str key)
{
    return key.size > 0 && key.size <= DW_MAX_KEY_BYTES && dw_utf8_is_valid(key);
}

dw_code dw_call_check(const dw_call *call, dw_error *err)
{
    dw_str key = dw_str_of(call->idempotency_key);
    if (!key.data ||
        (dw_idempotency_key_is_well_formed(key) && !dw_str_starts(key, DW_OUR_KEY_PREFIX)))
        return DW_OK;
    dw_error_set(err, DW_ERR_INVALID_IDEMPOTENCY_KEY,
                 "an idempotency key must be 1 to %d bytes of UTF-8, and not start with \"%s\"",
                 DW_MAX_KEY_BYTES, DW_OUR_KEY_PREFIX);
    return dw_error_hint(err, "Use a UUID, and the same one for each retry of a request.");
}

dw_call dw_call_for_step(const dw_call *call)
{
    dw_call step = *call;
    step.idempotency_key = NULL;
    step.constraints_enforced = true;
    return step;
}
