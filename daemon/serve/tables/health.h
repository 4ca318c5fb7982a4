/* What is wrong with one table now, in bounded memory. The caller does the locking. */
#pragma once

#include "dw/findings.h"
#include "dw/system.h"

#define DW_MAX_KEPT_FINDINGS 200 /* of events, and again of the state and of damage */

/* The last job of one operation, if it failed. */
typedef struct {
    const char *operation; /* a literal */
    dw_uuid id;
    int64_t ended_ms;
    dw_findings finding; /* one `job_failed` */
} dw_failed_job;

/* Empty when zeroed. Release with dw_health_free(). */
typedef struct {
    dw_findings failure;    /* why the table did not load: an error, or a note if not yet created */
    dw_findings state;      /* from the last audit of the newest snapshot */
    dw_findings events;     /* from commits and log faults as they were seen, oldest first */
    dw_findings damage;     /* the errors of deep audits, since the last one that was complete */
    dw_findings unchecked;  /* a warning if the last spot check failed, or none */
    dw_findings unwritable; /* one `table_not_writable`, or none */
    bool is_denied_writes;  /* that finding came from asking the store, not from a failed write */
    DW_VECTOR(dw_failed_job) failed_jobs;
} dw_health;

/* It borrows the error's text. */
dw_finding dw_finding_of_error(const dw_error *err, dw_severity severity);

/* These append to `news` what was not known before, for the log. */

void dw_health_add_events(dw_health *health, const dw_findings *events, dw_findings *news);

/* `state` is an audit of `version` or later. Events up to that version are dropped if they describe
 * a state that it no longer finds. */
void dw_health_set_state(dw_health *health, const dw_findings *state, int64_t version,
                         dw_findings *news);

/* `found` is a deep audit of `version` or later. If that covered every commit and file, it replaces
 * the damage, and ends the events up to that version that it no longer finds. Else it only adds. */
void dw_health_set_damage(dw_health *health, const dw_findings *found, int64_t version,
                          bool is_complete, dw_findings *news);
/* A spot check failed with `cause`. The next deep audit ends that. */
void dw_health_set_unchecked(dw_health *health, const dw_error *cause, dw_findings *news);
/* Whether there is an error that a deep audit could find to be over. */
bool dw_health_may_mend(const dw_health *health);

/* `err` is NULL once the log reads again. */
void dw_health_set_failure(dw_health *health, const dw_error *err, dw_findings *news);
/* In place of a failure, for a log that awaits its first commit. */
void dw_health_set_uncreated(dw_health *health, dw_findings *news);

/* `cause` is NULL once the table takes writes again. */
void dw_health_set_unwritable(dw_health *health, const dw_error *cause, dw_findings *news);

/* `problem` is what the job failed with. */
void dw_health_add_failed_job(dw_health *health, const char *operation, dw_uuid id,
                              const json_t *problem);
void dw_health_forget_failed_job(dw_health *health, const char *operation);

/* Forgets what only tells of the past: events, failed jobs, and a write that failed. */
void dw_health_dismiss(dw_health *health);

/* The first error in the table's commits or files; NULL if there is none. */
const dw_finding *dw_health_first_damage(const dw_health *health);

/* Appends everything, each fault once, errors first. */
void dw_health_report(const dw_health *health, dw_findings *out);
void dw_health_free(dw_health *health);
