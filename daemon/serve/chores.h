/* What the daemon does for a table unasked: checkpoints, audits of its state, and what its policy
 * calls for. Each chore rests for many times as long as it ran, so none can eat the machine. */
#pragma once

#include "jobs.h"

typedef struct {
    dw_jobs *jobs;
    bool read_only;
    bool checkpoints;
} dw_chore_settings;

/* When the next chore is due (monotonic), or INT64_MAX. The caller holds the table's lock. */
int64_t dw_chores_due(dw_served *served, int64_t now_us);

/* Runs the chores that are due. */
void dw_chores_run(dw_served *served, const dw_chore_settings *settings);
