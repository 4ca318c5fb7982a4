/* Operations on a daemon's tables, over the routes that operations.h describes. */
#pragma once

#include "cli/client.h"
#include "operations.h"

/* As dw_operation_run(), on the table called `name`. It waits for a job, and reports its progress
 * to the request's monitor. The request's table, policy and sources are not used. */
dw_code dw_remote_run(const dw_client *client, const char *name, const dw_operation *operation,
                      const dw_request *request, json_t **reply) DW_CHECKED;
