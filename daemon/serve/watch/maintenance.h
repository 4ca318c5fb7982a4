/* What the daemon does for a table unasked: checkpoints, audits of its state, and what its policy
 * calls for. Each step rests for many times as long as it ran, to leave the machine to requests. */
#pragma once

#include "serve/tables/jobs.h"

typedef struct {
    dw_jobs *jobs;
    bool read_only;
    bool checkpoints;
    bool spot_checks;
} dw_maintenance_settings;

/* When the next step is due (monotonic), or INT64_MAX. The caller holds the table's lock. */
int64_t dw_maintenance_due(dw_served *served, int64_t now_us);

/* Runs the steps that are due. */
void dw_maintenance_run(dw_served *served, const dw_maintenance_settings *settings);
