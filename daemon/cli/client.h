/* One HTTP exchange with the daemon that --server names. */
#pragma once

#include "cli/invocation.h"

/* Immutable once open, so threads may share it. Release with dw_client_closep(). */
typedef struct dw_client dw_client;

/* Checks the address and reads the token. It sends nothing. */
dw_code dw_client_open(const dw_invocation *in, dw_client **out, dw_error *err) DW_CHECKED;
void dw_client_closep(dw_client **client);

typedef struct {
    const char *method;
    const char *target; /* the path and query, encoded */
    dw_str body;        /* absent for none */
    const char *idempotency_key;
    bool writes; /* so a lost reply is DW_UNKNOWN */
} dw_exchange;

/* Always sets *reply, which the caller releases: the daemon's object, or a problem object.
 * Waits and tries again for a while if the daemon's queue is full. */
dw_code dw_client_send(const dw_client *client, const dw_exchange *exchange, json_t **reply)
    DW_CHECKED;
