#include "serve/watch/maintenance.h"

#include "dw/audit.h"
#include "dw/system.h"
#include "serve/common/journal.h"
#include "serve/common/metrics.h"
#include "serve/watch/auto_jobs.h"
#include "serve/watch/spot_check.h"

#define PAUSE_FACTOR 19 /* the pause after a step, in its durations: it gets 5% of the time */
#define LEAST_PAUSE_US 200000
#define MOST_PAUSE_US (600 * DW_MICROS_PER_SECOND)
#define RETRY_US (30 * DW_MICROS_PER_SECOND)

/* Each step returns false if it should be tried again later. */
typedef bool (*step_function)(dw_served *, const dw_maintenance_settings *);

static bool run_write(dw_served *served, const char *name)
{
    dw_request request = {.table = served->table, .call.caller = DW_POLICY_CALLER};
    dw_json_auto *reply = NULL;
    dw_code code = dw_operation_run(dw_operation_find(name), &request, &reply);
    if (strcmp(dw_verdict_of(reply), "unchanged") != 0) {
        dw_journal_outcome(&(dw_asker){.caller = DW_POLICY_CALLER, .table = served->name}, name,
                           reply);
        dw_metrics_count_write(served->name, reply, -1);
        /* A table that we cannot write may be here only to be watched. */
        if (code != DW_UNSUPPORTED && code != DW_REFUSED)
            dw_served_note_write(served, reply);
    }
    return code == DW_OK || code == DW_REFUSED || code == DW_UNSUPPORTED;
}

static bool write_checkpoint(dw_served *served, const dw_maintenance_settings *settings)
{
    if (settings->read_only || !settings->checkpoints)
        return true;
    int64_t version;
    dw_error err = {0};
    if (dw_checkpoint_if_due(served->table, &version, &err) != DW_OK) {
        dw_journal_error(served->name, "cannot write a checkpoint", &err);
        return false;
    }
    if (version >= 0)
        dw_journal(LOG_INFO, &(dw_journal_fields){.table = served->name, .version = &version},
                   "checkpoint");
    return true;
}

static dw_code remember_definition(dw_served *served, dw_error *err)
{
    dw_cleanup(dw_findings_free) dw_findings ignored = {0};
    dw_status status = {0};
    DW_TRY(dw_table_status(served->table, DW_NEWEST, &status, &ignored, err));
    pthread_mutex_lock(&served->lock);
    dw_auto_jobs_set_pace(served, status.table.metadata);
    dw_definition_keep(&served->definition, status.table);
    pthread_mutex_unlock(&served->lock);
    dw_definition_free(&status.table);
    return DW_OK;
}

static bool audit_snapshot(dw_served *served, const dw_maintenance_settings *settings)
{
    (void)settings;
    int64_t version = dw_table_summarize(served->table).version;
    dw_audit_request request = {.skip_commits = true, .policy = dw_served_policy(served)};
    dw_cleanup(dw_findings_free) dw_findings state = {0};
    dw_error err = {0};
    if (remember_definition(served, &err) != DW_OK ||
        dw_audit(dw_table_store(served->table), &request, &state, &err) != DW_OK) {
        dw_journal_error(served->name, "cannot audit the table", &err);
        return false;
    }
    dw_served_note_state(served, &state, version);
    return true;
}

static bool repair(dw_served *served, const dw_maintenance_settings *settings)
{
    if (settings->read_only || !dw_served_policy(served).auto_repair)
        return true;
    return run_write(served, "repair");
}

/* False if another job is in the way. */
static bool start_rewrite(dw_served *served, dw_jobs *jobs)
{
    dw_json_auto *arguments = json_pack("{s:b}", "prune", true);
    dw_json_auto *description = NULL;
    dw_call call = {.caller = DW_POLICY_CALLER};
    dw_error err = {0};
    return dw_jobs_start(jobs, served, dw_operation_find("rewrite"), &call, arguments, &description,
                         &err) == DW_OK;
}

static bool handle_backlog(dw_served *served, const dw_maintenance_settings *settings)
{
    dw_backlog backlog = {0};
    dw_error err = {0};
    if (dw_table_summarize(served->table).has_type_history &&
        dw_table_backlog(served->table, &backlog, &err) != DW_OK) {
        dw_journal_error(served->name, "cannot tell which files await a rewrite", &err);
        return false;
    }
    pthread_mutex_lock(&served->lock);
    if (served->backlog.files > 0 && backlog.files == 0) /* another writer may have done the job */
        dw_health_forget_failed_job(&served->health, "rewrite");
    served->backlog = backlog;
    dw_prune_policy policy = settings->read_only ? DW_PRUNE_MANUAL : served->policy.prune;
    bool is_paused = dw_monotonic_us() < served->maintenance.no_rewrite_before_us;
    pthread_mutex_unlock(&served->lock);

    if (policy == DW_PRUNE_REWRITE && backlog.files > 0)
        return !is_paused && start_rewrite(served, settings->jobs);
    return policy == DW_PRUNE_MANUAL || !backlog.prunable || run_write(served, "prune");
}

static bool measure_upkeep(dw_served *served, const dw_maintenance_settings *settings)
{
    if (settings->spot_checks)
        dw_measure_upkeep(served);
    return true;
}

static bool spot_check(dw_served *served, const dw_maintenance_settings *settings)
{
    if (settings->spot_checks)
        return dw_spot_check(served);
    pthread_mutex_lock(&served->lock);
    served->files_checked = true;
    pthread_mutex_unlock(&served->lock);
    return true;
}

static const step_function steps[DW_MAINTENANCE_STEP_COUNT] = {
    [DW_MAINTAIN_CHECKPOINT] = write_checkpoint,
    [DW_MAINTAIN_AUDIT] = audit_snapshot,
    [DW_MAINTAIN_REPAIR] = repair,
    [DW_MAINTAIN_BACKLOG] = handle_backlog,
    [DW_MAINTAIN_UPKEEP] = measure_upkeep,
    [DW_MAINTAIN_SPOT_CHECK] = spot_check,
};

int64_t dw_maintenance_due(dw_served *served, int64_t now_us)
{
    dw_maintenance_state *state = &served->maintenance;
    if (state->recount_us != 0 && state->recount_us <= now_us) {
        state->recount_us = 0;
        state->wanted[DW_MAINTAIN_BACKLOG] = true;
    }
    if (state->upkeep_us != 0 && state->upkeep_us <= now_us) {
        state->upkeep_us = 0;
        state->wanted[DW_MAINTAIN_UPKEEP] = true;
    }
    if (state->spot_check_us <= now_us) { /* files also become reclaimable as time passes */
        state->spot_check_us = INT64_MAX;
        state->wanted[DW_MAINTAIN_SPOT_CHECK] = state->wanted[DW_MAINTAIN_UPKEEP] = true;
    }
    int64_t due = INT64_MAX;
    if (state->running || served->health.failure.list.count > 0)
        return due;
    for (size_t step = 0; step < DW_MAINTENANCE_STEP_COUNT; step++)
        if (state->wanted[step] && state->not_before_us[step] < due)
            due = state->not_before_us[step];
    return dw_min(due, dw_auto_jobs_due(served));
}

static bool take_if_due(dw_served *served, dw_maintenance_step step, int64_t now)
{
    pthread_mutex_lock(&served->lock);
    bool is_due =
        served->maintenance.wanted[step] && served->maintenance.not_before_us[step] <= now;
    if (is_due)
        served->maintenance.wanted[step] = false;
    pthread_mutex_unlock(&served->lock);
    return is_due;
}

static void pause_after(dw_served *served, dw_maintenance_step step, int64_t started_us,
                        bool succeeded)
{
    int64_t now = dw_monotonic_us();
    int64_t least = succeeded ? LEAST_PAUSE_US : RETRY_US;
    int64_t pause = (now - started_us) * PAUSE_FACTOR;
    bool may_take_long = step == DW_MAINTAIN_UPKEEP || step == DW_MAINTAIN_SPOT_CHECK;
    pause = dw_max(may_take_long ? pause : dw_min(pause, MOST_PAUSE_US), least);
    pthread_mutex_lock(&served->lock);
    served->maintenance.not_before_us[step] = now + pause;
    served->maintenance.wanted[step] |= !succeeded;
    pthread_mutex_unlock(&served->lock);
}

void dw_maintenance_run(dw_served *served, const dw_maintenance_settings *settings)
{
    for (dw_maintenance_step step = 0; step < DW_MAINTENANCE_STEP_COUNT; step++) {
        int64_t started = dw_monotonic_us();
        if (take_if_due(served, step, started))
            pause_after(served, step, started, steps[step](served, settings));
    }
    dw_auto_jobs_start(served, settings->read_only ? NULL : settings->jobs);
}
