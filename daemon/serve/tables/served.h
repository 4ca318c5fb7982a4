/* One table as the daemon holds it: the core's table, and what the daemon has seen of it. */
#pragma once

#include "dw/maintenance.h"
#include "serve/tables/health.h"

#include <pthread.h>
#include <stdatomic.h>

#define DW_ACTIVITY_MINUTES 60

/* The commits of one minute. */
typedef struct {
    int64_t minute; /* since the Unix epoch */
    uint32_t ours, others;
} dw_activity;

typedef enum {
    DW_MAINTAIN_CHECKPOINT,
    DW_MAINTAIN_AUDIT,
    DW_MAINTAIN_REPAIR,
    DW_MAINTAIN_BACKLOG,
    DW_MAINTAIN_UPKEEP,
    DW_MAINTAIN_SPOT_CHECK,
    DW_MAINTENANCE_STEP_COUNT,
} dw_maintenance_step;

/* When and why the watcher polls a table. */
typedef struct {
    bool polling;
    atomic_int descriptor;  /* inotify's, or -1. It needs no lock */
    int64_t newest_seen;    /* the highest commit that inotify has named */
    int64_t newest_settled; /* `newest_seen` as of the previous round */
    int64_t version_at_poll;
    bool must_verify;
    int64_t version_to_verify; /* a commit file that was touched again, or -1 for several */
    int64_t interval_us, next_poll_us, next_verify_us;
    int64_t last_success_us; /* 0 until the log has been read once */
    bool attempted;          /* a poll has ended, well or badly */
    atomic_bool has_loaded;  /* if so, an empty log means lost commits, not a new table */
} dw_watch_state;

/* One automatic job of one table, as the policy runs it. */
typedef struct {
    bool is_running;                  /* its job is, or is queued */
    int64_t interval_us;              /* between jobs, by the table's retention */
    int64_t ended_us, least_pause_us; /* of the last job, and after it */
    int64_t ended_ms, succeeded_ms;   /* of the last job, and the last good one; 0 for none */
    char failure[256];                /* why the last job failed; "" if it did not */
} dw_auto_job_state;

typedef struct {
    bool running;
    bool wanted[DW_MAINTENANCE_STEP_COUNT];
    int64_t not_before_us[DW_MAINTENANCE_STEP_COUNT];
    int64_t recount_us;       /* when to count the backlog after our own appends; 0 for no need */
    int64_t spot_check_us;    /* when to check the files again, if nothing calls for it sooner */
    int64_t upkeep_us;        /* when to measure again after commits; 0 for no need */
    int64_t reshaped_version; /* the last that removed a file or changed the metadata */
    int64_t no_rewrite_before_us; /* by policy, after a job that did not succeed */
    dw_auto_job_state auto_jobs[DW_AUTO_JOB_COUNT];
    int64_t no_auto_job_before_us; /* after another job was in the way */
} dw_maintenance_state;

/* The last deep audit, whether a spot check or a caller's. Zeroed before the first. */
typedef struct {
    int64_t ended_ms, version;
    size_t errors;
    bool is_complete; /* it covered every retained commit and every live file */
} dw_last_audit;

/* What maintenance would gain. Each is -1 while it is not known. */
typedef struct {
    int64_t small_files;       /* below half of the table's target size */
    int64_t reclaimable_bytes; /* that a vacuum would delete */
} dw_upkeep;

typedef struct {
    char *name;
    char *origin;    /* identifies its entry in the configuration. May hold secrets */
    char *real_path; /* its folder without links, if it was a local one when opened; else NULL */
    bool discovered; /* that entry is a root */
    dw_table *table;
    int64_t opened_us;
    atomic_size_t references;

    /* Guards the rest. The core calls back with its own lock held, so whoever holds this one must
     * not call the core. */
    pthread_mutex_t lock;
    dw_policy policy;
    dw_health health;
    bool audited;
    bool files_checked;     /* the first spot check is over, or the configuration wants none */
    bool was_audited_whole; /* some deep audit since it was opened was complete */
    dw_last_audit last_audit;
    dw_upkeep upkeep;
    dw_definition definition; /* kept; zeroed until audited */
    dw_backlog backlog;
    dw_activity *activity; /* by minute modulo DW_ACTIVITY_MINUTES; NULL before the first commit */
    dw_watch_state watch;
    dw_maintenance_state maintenance;
} dw_served;

/* Takes ownership of `store`, and reads nothing yet. */
dw_served *dw_served_open(const char *name, const char *origin, dw_store *store,
                          const dw_policy *policy) DW_NONNULL;
dw_served *dw_served_retain(dw_served *served) DW_NONNULL;
void dw_served_releasep(dw_served **served); /* the last release closes it */

dw_policy dw_served_policy(dw_served *served);
void dw_served_set_policy(dw_served *served, const dw_policy *policy);
const char *dw_served_location(const dw_served *served);
bool dw_served_is_local(const dw_served *served); /* its store reads without a round trip */
/* Whether they are one table, however their locations are spelled. */
bool dw_served_is_same_table(const dw_served *a, const dw_served *b);

/* Whether it has been looked at since it was opened. The caller holds the lock. */
bool dw_served_is_known(const dw_served *served);
/* Appends the current findings. Returns "starting", "unreadable", "error", "warning" or "ok". */
const char *dw_served_findings(dw_served *served, dw_findings *out);

/* A new {"writable", "failed_jobs", "last_audit", "small_files", "reclaimable_bytes"}, as
 * docs/openapi.yaml has them. */
json_t *dw_served_describe_health(dw_served *served) DW_NONNULL;

/* Records whether the table could be loaded: `err` is NULL if so. It may block on the store. */
void dw_served_note_poll(dw_served *served, const dw_error *err);
/* Records an audit of the newest snapshot, which was at `version` or later. */
void dw_served_note_state(dw_served *served, const dw_findings *state, int64_t version);
/* Records a deep audit. See dw_health_set_damage(). */
void dw_served_note_deep_audit(dw_served *served, const dw_findings *found, int64_t version,
                               bool is_complete);
/* See dw_health_dismiss(). Findings on the state stay while their cause does. */
void dw_served_dismiss(dw_served *served);
void dw_served_want(dw_served *served, dw_maintenance_step step);

/* writes.c: Whether the table takes writes. Neither is for a daemon that only makes dry runs. */

/* Asks the store, if it can tell without a write, and returns false if it says no. It may block. */
bool dw_served_check_writable(dw_served *served);
/* Records the reply or the problem that a write ended with. After a failure it may block. */
void dw_served_note_write(dw_served *served, const json_t *reply);

/* Holds a reference to each. Empty when zeroed. */
typedef DW_VECTOR(dw_served *) dw_served_list;
void dw_served_list_free(dw_served_list *list);
