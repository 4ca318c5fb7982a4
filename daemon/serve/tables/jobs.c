/* A job's states:
 *
 *   queued -> running -> done, failed or cancelled
 *
 * Queued and running jobs are active. Invariants:
 *
 * 1. A table has at most one active job. Another request is refused, unless it repeats the
 *    idempotency key of a remembered job, in which case it gets that job.
 * 2. Only the pool's thread changes a job's state. Cancelling sets a flag, which the operation sees
 *    at its next report of progress, so a job that is nearly finished may still end as done.
 * 3. A job has a reply exactly when it has ended, and retains its table until then.
 * 4. An active job is never freed. An ended one is freed when a new job needs its place, so it may
 *    be touched only under the lock. */
#include "serve/tables/jobs.h"

#include "dw/system.h"
#include "serve/common/journal.h"
#include "serve/common/metrics.h"
#include "serve/common/pool.h"
#include "serve/common/refusals.h"

#include <stdlib.h>

#define RUNNING_JOBS 4 /* each rewrite uses every core and its own memory budget */
#define REMEMBERED_JOBS 200
/* After a job fails or is cancelled, policy leaves the table alone for this long. */
#define POLICY_PAUSE_US (600 * DW_MICROS_PER_SECOND)

typedef enum {
    JOB_QUEUED,
    JOB_RUNNING,
    JOB_DONE,
    JOB_FAILED,
    JOB_CANCELLED,
} job_state;

static const char *const state_names[] = {"queued", "running", "done", "failed", "cancelled"};

typedef struct {
    dw_jobs *owner;
    dw_uuid id;
    const dw_operation *operation;
    char *table, *caller, *idempotency_key;
    json_t *arguments;
    dw_served *served;      /* until it ends */
    dw_job_listener on_end; /* may be NULL */
    int64_t started_ms;

    /* Guarded by the owner's lock. */
    job_state state;
    bool cancel_requested;
    dw_progress progress;
    int64_t ended_ms;
    json_t *reply;
} job;

struct dw_jobs {
    pthread_mutex_t lock;
    DW_VECTOR(job *) all;
    dw_pool *pool;
};

dw_jobs *dw_jobs_new(void)
{
    dw_jobs *jobs = dw_alloc(1, sizeof *jobs);
    pthread_mutex_init(&jobs->lock, NULL);
    jobs->pool = dw_pool_new(RUNNING_JOBS, RUNNING_JOBS);
    return jobs;
}

static void job_free(job *ended)
{
    json_decref(ended->reply);
    json_decref(ended->arguments);
    free(ended->idempotency_key);
    free(ended->caller);
    free(ended->table);
    free(ended);
}

static bool is_active(const job *each)
{
    return each->state <= JOB_RUNNING;
}

static bool report_progress(void *context, const dw_progress *progress)
{
    job *running = context;
    pthread_mutex_lock(&running->owner->lock);
    running->state = JOB_RUNNING;
    running->progress = *progress;
    bool go_on = !running->cancel_requested;
    pthread_mutex_unlock(&running->owner->lock);
    return go_on;
}

static dw_code run_operation(job *running, json_t **reply)
{
    if (!report_progress(running, &(dw_progress){.step = "starting"})) {
        dw_error err;
        dw_error_set(&err, DW_ERR_CANCELLED, "the job was cancelled before it began");
        *reply = dw_problem(&err, NULL);
        return DW_CANCELLED;
    }
    dw_monitor monitor = {.context = running, .report = report_progress};
    dw_request request = {.table = running->served->table,
                          .call.caller = running->caller,
                          .is_auto_job = running->on_end != NULL,
                          .arguments = running->arguments,
                          .monitor = &monitor};
    return dw_operation_run(running->operation, &request, reply);
}

static void recount_backlog(dw_served *served, bool succeeded)
{
    pthread_mutex_lock(&served->lock);
    served->maintenance.no_rewrite_before_us = succeeded ? 0 : dw_monotonic_us() + POLICY_PAUSE_US;
    served->maintenance.not_before_us[DW_MAINTAIN_BACKLOG] = 0;
    pthread_mutex_unlock(&served->lock);
    dw_served_want(served, DW_MAINTAIN_BACKLOG);
}

/* A cancelled job says nothing about the table, so the verdict of the one before it stays. */
static void report_end(const job *ended, dw_code code, const json_t *reply)
{
    const char *operation = ended->operation->name;
    const dw_asker asker = {.caller = ended->caller, .table = ended->table};
    dw_served *served = ended->served;
    dw_journal_outcome(&asker, operation, reply);
    dw_metrics_count_write(ended->table, reply, -1);
    dw_refusals_note(&asker, reply, dw_now_ms());
    if (code == DW_OK)
        dw_served_note_write(served, reply);
    pthread_mutex_lock(&served->lock);
    if (code == DW_OK)
        dw_health_forget_failed_job(&served->health, operation);
    else if (code != DW_CANCELLED)
        dw_health_add_failed_job(&served->health, operation, ended->id, reply);
    pthread_mutex_unlock(&served->lock);
}

static void run_job(void *argument)
{
    job *running = argument;
    dw_jobs *jobs = running->owner;
    dw_cleanup(dw_served_releasep) dw_served *served = running->served;
    dw_after_job after = running->operation->after_job; /* an ended job may be freed at any time */
    bool is_automatic = running->on_end != NULL;
    json_t *reply = NULL;
    int64_t started_us = dw_monotonic_us();
    dw_code code = run_operation(running, &reply);
    report_end(running, code, reply);
    if (running->on_end)
        running->on_end(served, running->operation, code, reply, dw_monotonic_us() - started_us);

    pthread_mutex_lock(&jobs->lock);
    running->state = code == DW_OK ? JOB_DONE : code == DW_CANCELLED ? JOB_CANCELLED : JOB_FAILED;
    running->reply = reply;
    running->ended_ms = dw_now_ms();
    running->served = NULL;
    pthread_mutex_unlock(&jobs->lock);
    if (after == DW_AFTER_JOB_RECOUNT_BACKLOG)
        recount_backlog(served, code == DW_OK);
    if (!is_automatic) /* those run often, and their commits have the table measured later */
        dw_served_want(served, DW_MAINTAIN_UPKEEP);
}

static json_t *describe(const job *each)
{
    const dw_progress *progress = &each->progress;
    json_t *description = json_pack(
        "{s:s, s:o, s:s, s:s, s:b, s:I, s:{s:s, s:I, s:I, s:I, s:I}}", "id", each->id.text, "table",
        dw_json_text(dw_str_of(each->table)), "operation", each->operation->name, "state",
        state_names[each->state], "cancel_requested", each->cancel_requested, "started_ms",
        (json_int_t)each->started_ms, "progress", "step",
        progress->step ? progress->step : "queued", "files_done", (json_int_t)progress->files_done,
        "files_total", (json_int_t)progress->files_total, "bytes_done",
        (json_int_t)progress->bytes_done, "bytes_total", (json_int_t)progress->bytes_total);
    if (each->reply) {
        json_object_set_new(description, "ended_ms", json_integer(each->ended_ms));
        json_object_set_new(description, each->state == JOB_DONE ? "result" : "error",
                            json_deep_copy(each->reply));
    }
    return description;
}

static void forget_oldest_ended(dw_jobs *jobs)
{
    for (size_t i = 0; i < jobs->all.count; i++) {
        if (is_active(jobs->all.items[i]))
            continue;
        job_free(jobs->all.items[i]);
        jobs->all.count--;
        memmove(&jobs->all.items[i], &jobs->all.items[i + 1],
                (jobs->all.count - i) * sizeof(job *));
        return;
    }
}

static job *add_job(dw_jobs *jobs, dw_served *served, const dw_operation *operation,
                    const dw_call *call, const json_t *arguments, dw_job_listener on_end)
{
    if (jobs->all.count >= REMEMBERED_JOBS)
        forget_oldest_ended(jobs);
    job *added = dw_alloc(1, sizeof *added);
    *added = (job){
        .owner = jobs,
        .id = dw_uuid_new(),
        .operation = operation,
        .table = dw_strdup(served->name),
        .caller = call->caller ? dw_strdup(call->caller) : NULL,
        .idempotency_key = call->idempotency_key ? dw_strdup(call->idempotency_key) : NULL,
        .arguments = json_deep_copy(arguments),
        .served = dw_served_retain(served),
        .on_end = on_end,
        .started_ms = dw_now_ms(),
    };
    *dw_vector_push(&jobs->all) = added;
    dw_journal_fields fields = {
        .table = served->name, .caller = call->caller, .verdict = "started"};
    dw_journal(LOG_INFO, &fields, "%s as job %s", operation->name, added->id.text);
    dw_pool_submit(jobs->pool, run_job, added);
    return added;
}

/* Fails if the table has an active job. Sets *repeated instead if `key` started an earlier one. */
static dw_code check_table_is_free(dw_jobs *jobs, const char *table, const dw_operation *operation,
                                   const char *key, job **repeated, dw_error *err)
{
    for (size_t i = 0; i < jobs->all.count; i++) {
        job *each = jobs->all.items[i];
        if (strcmp(each->table, table) != 0)
            continue;
        if (key && each->idempotency_key && strcmp(key, each->idempotency_key) == 0 &&
            each->operation == operation) {
            *repeated = each;
            return DW_OK;
        }
        if (is_active(each)) {
            dw_error_set(err, DW_ERR_JOB_RUNNING, "a %s of this table is under way",
                         each->operation->name);
            return dw_error_hint(err, "follow it with GET /v1/jobs/%s, or cancel it with DELETE",
                                 each->id.text);
        }
    }
    return DW_OK;
}

dw_code dw_jobs_start(dw_jobs *jobs, dw_served *served, const dw_operation *operation,
                      const dw_call *call, const json_t *arguments, json_t **description,
                      dw_error *err)
{
    job *started = NULL;
    pthread_mutex_lock(&jobs->lock);
    dw_code code =
        check_table_is_free(jobs, served->name, operation, call->idempotency_key, &started, err);
    if (code == DW_OK && !started)
        started = add_job(jobs, served, operation, call, arguments, NULL);
    if (code == DW_OK)
        *description = describe(started);
    pthread_mutex_unlock(&jobs->lock);
    return code;
}

bool dw_jobs_start_if_idle(dw_jobs *jobs, dw_served *served, const dw_operation *operation,
                           const dw_call *call, dw_job_listener on_end)
{
    dw_error busy;
    pthread_mutex_lock(&jobs->lock);
    bool is_idle = check_table_is_free(jobs, served->name, operation, NULL, NULL, &busy) == DW_OK;
    if (is_idle)
        add_job(jobs, served, operation, call, NULL, on_end);
    pthread_mutex_unlock(&jobs->lock);
    return is_idle;
}

static job *find(dw_jobs *jobs, const char *id)
{
    for (size_t i = 0; i < jobs->all.count; i++)
        if (strcmp(jobs->all.items[i]->id.text, id) == 0)
            return jobs->all.items[i];
    return NULL;
}

json_t *dw_jobs_describe(dw_jobs *jobs, const char *id)
{
    pthread_mutex_lock(&jobs->lock);
    const job *found = find(jobs, id);
    json_t *description = found ? describe(found) : NULL;
    pthread_mutex_unlock(&jobs->lock);
    return description;
}

json_t *dw_jobs_list(dw_jobs *jobs)
{
    json_t *list = json_array();
    pthread_mutex_lock(&jobs->lock);
    for (size_t i = 0; i < jobs->all.count; i++)
        json_array_append_new(list, describe(jobs->all.items[i]));
    pthread_mutex_unlock(&jobs->lock);
    return list;
}

void dw_jobs_cancel(dw_jobs *jobs, const char *id)
{
    pthread_mutex_lock(&jobs->lock);
    job *found = find(jobs, id);
    if (found && is_active(found))
        found->cancel_requested = true;
    pthread_mutex_unlock(&jobs->lock);
}

size_t dw_jobs_active(dw_jobs *jobs)
{
    size_t count = 0;
    pthread_mutex_lock(&jobs->lock);
    for (size_t i = 0; i < jobs->all.count; i++)
        count += is_active(jobs->all.items[i]);
    pthread_mutex_unlock(&jobs->lock);
    return count;
}

void dw_jobs_cancel_all(dw_jobs *jobs)
{
    pthread_mutex_lock(&jobs->lock);
    for (size_t i = 0; i < jobs->all.count; i++)
        jobs->all.items[i]->cancel_requested |= is_active(jobs->all.items[i]);
    pthread_mutex_unlock(&jobs->lock);
}

bool dw_jobs_finish(dw_jobs *jobs, int64_t deadline_us)
{
    if (!dw_pool_finish(jobs->pool, deadline_us))
        return false;
    for (size_t i = 0; i < jobs->all.count; i++)
        job_free(jobs->all.items[i]);
    free(jobs->all.items);
    pthread_mutex_destroy(&jobs->lock);
    free(jobs);
    return true;
}
