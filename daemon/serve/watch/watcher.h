/* Follows every table's log, and schedules maintenance and searches of roots. Its own thread never
 * touches a store: whatever can block runs in a pool. */
#pragma once

#include "serve/tables/jobs.h"
#include "serve/tables/registry.h"

typedef struct dw_watcher dw_watcher;

dw_code dw_watcher_start(dw_registry *registry, dw_jobs *jobs, dw_watcher **out, dw_error *err)
    DW_CHECKED;

/* True once each root has been searched, and each table polled and audited. */
bool dw_watcher_has_seen_all(const dw_watcher *watcher);
/* True from then on, or once the slow ones have had a few seconds. */
bool dw_watcher_is_ready(const dw_watcher *watcher);
/* False if its thread has stopped making rounds. */
bool dw_watcher_is_alive(const dw_watcher *watcher);

/* Stops and frees; false if some work is still blocked at `deadline_us`. */
bool dw_watcher_finish(dw_watcher *watcher, int64_t deadline_us);
