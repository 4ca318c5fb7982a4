/* Whether the daemon is doing its job, and if not, why. Nothing here touches a store. */
#pragma once

#include "serve/tables/jobs.h"
#include "serve/watch/watcher.h"

typedef struct {
    dw_registry *registry;
    dw_jobs *jobs;
    dw_watcher *watcher;
} dw_daemon;

/* A new array of what is wrong now, errors first. `token` limits it to what that caller may see,
 * and is NULL for everything. Each problem is {"kind", "severity", "code", "message", "hint"}, with
 * "table" or "root" if it is about one. docs/monitoring.md lists the kinds. */
json_t *dw_daemon_problems(const dw_daemon *daemon, const dw_config_token *token) DW_NONNULL;

/* "error" or "warning" by the gravest of `problems`. Without any it is "ok", or "starting" until
 * each table and root has been looked at. */
const char *dw_daemon_health(const dw_daemon *daemon, const json_t *problems);

/* A new array with each kind among `problems` once. It names nothing, so anyone may see it. */
json_t *dw_problem_kinds(const json_t *problems) DW_NONNULL;

/* Appends the line that `systemctl status` shows. */
void dw_put_daemon_status(dw_buf *out, const dw_daemon *daemon);

/* A new array of the entries of dw_refusals_list() that `token` may see. */
json_t *dw_daemon_refusals(const dw_config_token *token) DW_NONNULL;
