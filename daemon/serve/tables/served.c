#include "serve/tables/served.h"

#include "api/discover.h"
#include "dw/system.h"
#include "serve/common/journal.h"
#include "serve/common/metrics.h"
#include "serve/common/wakeup.h"

#include <stdlib.h>

#define MINUTE_US (60 * DW_MICROS_PER_SECOND)
#define RECOUNT_AFTER_US MINUTE_US

/* A damaged table is checked more often, since a file can come back without a commit. The
 * caller holds the lock. */
static void plan_spot_check(dw_served *served)
{
    bool is_damaged = dw_health_may_mend(&served->health);
    int64_t minutes =
        dw_served_is_local(served) ? (is_damaged ? 1 : 60) : (is_damaged ? 60 : 24 * 60);
    int64_t due_us = dw_monotonic_us() + minutes * MINUTE_US;
    served->maintenance.spot_check_us = dw_min(served->maintenance.spot_check_us, due_us);
}

static void log_new_findings(const dw_served *served, const dw_findings *news)
{
    for (size_t i = 0; i < news->list.count; i++)
        dw_journal_finding(served->name, &news->list.items[i]);
}

static void on_findings(void *context, const dw_findings *findings)
{
    dw_served *served = context;
    dw_cleanup(dw_findings_free) dw_findings news = {0};
    pthread_mutex_lock(&served->lock);
    dw_health_add_events(&served->health, findings, &news);
    plan_spot_check(served);
    pthread_mutex_unlock(&served->lock);
    log_new_findings(served, &news);
    if (news.list.count > 0)
        dw_served_want(served, DW_MAINTAIN_AUDIT);
}

static void count_activity(dw_served *served, bool ours)
{
    if (!served->activity)
        served->activity = dw_alloc(DW_ACTIVITY_MINUTES, sizeof *served->activity);
    int64_t minute = dw_now_ms() / 60000;
    dw_activity *slot = &served->activity[minute % DW_ACTIVITY_MINUTES];
    if (slot->minute != minute)
        *slot = (dw_activity){.minute = minute};
    ++*(ours ? &slot->ours : &slot->others);
}

/* True if the watcher has not been told of this step yet. */
static bool want(dw_served *served, dw_maintenance_step step, bool needed)
{
    bool is_new = needed && !served->maintenance.wanted[step];
    served->maintenance.wanted[step] |= needed;
    return is_new;
}

/* Other writers remove files all day. That is worth a look only once an audit has found damage. */
static bool may_have_mended(const dw_served *served, const dw_commit_event *event)
{
    bool is_remedy = event->ours || strcmp(event->operation, "RESTORE") == 0;
    return (event->changed_metadata ||
            (event->removes > 0 && (is_remedy || served->health.damage.list.count > 0))) &&
           dw_health_may_mend(&served->health);
}

static bool want_maintenance_after(dw_served *served, const dw_commit_event *event)
{
    const dw_findings *state = &served->health.state;
    size_t notes = dw_findings_count(state, DW_NOTE);
    bool may_clear = state->list.count > notes || (notes > 0 && event->removes > 0);
    const dw_metadata *metadata = served->definition.metadata;
    bool has_type_history = metadata && dw_schema_has_type_history(metadata->schema);
    if (has_type_history && served->maintenance.recount_us == 0)
        served->maintenance.recount_us = dw_monotonic_us() + RECOUNT_AFTER_US;
    if (served->maintenance.upkeep_us == 0)
        served->maintenance.upkeep_us = dw_monotonic_us() + RECOUNT_AFTER_US;
    if (event->changed_metadata || event->removes > 0)
        served->maintenance.reshaped_version = event->version;
    bool any = want(served, DW_MAINTAIN_CHECKPOINT, event->ours);
    any |= want(served, DW_MAINTAIN_SPOT_CHECK, may_have_mended(served, event));
    any |= want(served, DW_MAINTAIN_AUDIT, event->changed_metadata || may_clear);
    any |= want(served, DW_MAINTAIN_REPAIR, event->changed_metadata);
    any |=
        want(served, DW_MAINTAIN_BACKLOG,
             event->changed_metadata || event->removes > 0 || (has_type_history && !event->ours));
    return any;
}

static void on_commit(void *context, const dw_commit_event *event)
{
    dw_served *served = context;
    pthread_mutex_lock(&served->lock);
    count_activity(served, event->ours);
    bool has_work = want_maintenance_after(served, event);
    bool is_back = served->health.failure.list.count > 0;
    if (is_back)
        served->watch.next_poll_us = 0;
    pthread_mutex_unlock(&served->lock);
    if (has_work || is_back)
        dw_wakeup_signal();
    dw_metrics_count_version(served->name, event);
    if (event->ours)
        return; /* logged with its caller when the request ends */

    bool is_faulty = event->findings && dw_findings_first_error(event->findings);
    dw_journal_fields fields = {.table = served->name,
                                .version = &event->version,
                                .verdict = is_faulty ? "violation" : "observed"};
    dw_journal(LOG_INFO, &fields, "another writer committed%s%.100s", *event->operation ? " " : "",
               event->operation);
    if (event->findings && event->findings->list.count > 0) {
        on_findings(served, event->findings);
        dw_served_want(served, DW_MAINTAIN_REPAIR);
    }
}

dw_served *dw_served_open(const char *name, const char *origin, dw_store *store,
                          const dw_policy *policy)
{
    dw_served *served = dw_alloc(1, sizeof *served);
    served->name = dw_strdup(name);
    served->origin = dw_strdup(origin);
    served->real_path = *store->uri == '/' ? realpath(store->uri, NULL) : NULL;
    served->opened_us = dw_monotonic_us();
    served->references = 1;
    pthread_mutex_init(&served->lock, NULL);
    served->policy = *policy;
    served->upkeep = (dw_upkeep){.small_files = -1, .reclaimable_bytes = -1};
    served->maintenance.spot_check_us = INT64_MAX;
    served->watch = (dw_watch_state){.descriptor = -1, .newest_seen = -1, .newest_settled = -1};
    dw_table_observer observer = {
        .context = served, .on_commit = on_commit, .on_findings = on_findings};
    served->table = dw_table_open(store, policy, &observer);
    return served;
}

dw_served *dw_served_retain(dw_served *served)
{
    served->references++;
    return served;
}

void dw_served_releasep(dw_served **pointer)
{
    dw_served *served = *pointer;
    *pointer = NULL;
    if (!served || --served->references > 0)
        return;
    dw_table_closep(&served->table);
    dw_health_free(&served->health);
    dw_definition_free(&served->definition);
    pthread_mutex_destroy(&served->lock);
    free(served->activity);
    free(served->origin);
    free(served->real_path);
    free(served->name);
    free(served);
}

dw_policy dw_served_policy(dw_served *served)
{
    pthread_mutex_lock(&served->lock);
    dw_policy policy = served->policy;
    pthread_mutex_unlock(&served->lock);
    return policy;
}

void dw_served_set_policy(dw_served *served, const dw_policy *policy)
{
    dw_policy old = dw_served_policy(served);
    if (old.evolve == policy->evolve && old.rules == policy->rules && old.prune == policy->prune &&
        old.auto_repair == policy->auto_repair && old.readers == policy->readers &&
        memcmp(old.auto_jobs, policy->auto_jobs, sizeof old.auto_jobs) == 0)
        return;
    dw_table_set_policy(served->table, policy);
    pthread_mutex_lock(&served->lock);
    served->policy = *policy;
    served->maintenance.not_before_us[DW_MAINTAIN_BACKLOG] = 0;
    pthread_mutex_unlock(&served->lock);
    if (old.readers != policy->readers)
        dw_served_want(served, DW_MAINTAIN_AUDIT);
    dw_served_want(served, DW_MAINTAIN_REPAIR);
    dw_served_want(served, DW_MAINTAIN_BACKLOG);
}

const char *dw_served_location(const dw_served *served)
{
    return dw_table_store(served->table)->uri;
}

bool dw_served_is_local(const dw_served *served)
{
    return dw_table_store(served->table)->capabilities.has_cheap_reads;
}

bool dw_served_is_same_table(const dw_served *a, const dw_served *b)
{
    if (a->real_path && b->real_path)
        return strcmp(a->real_path, b->real_path) == 0;
    dw_store *store = dw_table_store(a->table);
    dw_cleanup(dw_buf_free) dw_buf log = {0};
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    dw_buf_printf(&log, "%s/" DW_LOG_FOLDER, dw_served_location(b));
    return store->ops->key_of(store, dw_buf_cstr(&log), &key) &&
           dw_str_is(dw_buf_str(&key), DW_LOG_FOLDER);
}

bool dw_served_is_known(const dw_served *served)
{
    return (served->audited && served->files_checked) || served->health.failure.list.count > 0;
}

const char *dw_served_findings(dw_served *served, dw_findings *out)
{
    pthread_mutex_lock(&served->lock);
    dw_health_report(&served->health, out);
    bool is_unreadable = dw_findings_first_error(&served->health.failure);
    bool is_known = dw_served_is_known(served);
    pthread_mutex_unlock(&served->lock);
    if (is_unreadable)
        return "unreadable";
    if (dw_findings_first_error(out))
        return "error";
    if (dw_findings_count(out, DW_WARNING) > 0)
        return "warning";
    return is_known ? "ok" : "starting";
}

static json_t *describe_failed_job(const dw_failed_job *job)
{
    const dw_finding *finding = job->finding.list.items;
    return json_pack("{s:s, s:s, s:I, s:s, s:o, s:o}", "id", job->id.text, "operation",
                     job->operation, "ended_ms", (json_int_t)job->ended_ms, "code", finding->code,
                     "message", dw_json_text(dw_str_of(finding->message)), "hint",
                     dw_json_text(dw_str_of(finding->hint)));
}

static json_t *describe_last_audit(const dw_last_audit *audit)
{
    if (audit->ended_ms == 0)
        return json_null();
    return json_pack("{s:I, s:I, s:b, s:I}", "ended_ms", (json_int_t)audit->ended_ms, "version",
                     (json_int_t)audit->version, "complete", audit->is_complete, "errors",
                     (json_int_t)audit->errors);
}

static json_t *count_or_null(int64_t count)
{
    return count < 0 ? json_null() : json_integer(count);
}

json_t *dw_served_describe_health(dw_served *served)
{
    json_t *jobs = json_array();
    pthread_mutex_lock(&served->lock);
    const dw_health *health = &served->health;
    for (size_t i = 0; i < health->failed_jobs.count; i++)
        json_array_append_new(jobs, describe_failed_job(&health->failed_jobs.items[i]));
    json_t *description =
        json_pack("{s:b, s:o, s:o, s:o, s:o}", "writable", health->unwritable.list.count == 0,
                  "failed_jobs", jobs, "last_audit", describe_last_audit(&served->last_audit),
                  "small_files", count_or_null(served->upkeep.small_files), "reclaimable_bytes",
                  count_or_null(served->upkeep.reclaimable_bytes));
    pthread_mutex_unlock(&served->lock);
    return description;
}

void dw_served_note_poll(dw_served *served, const dw_error *err)
{
    dw_cleanup(dw_findings_free) dw_findings news = {0};
    bool is_uncreated = err && err->code == DW_NOT_FOUND && !served->watch.has_loaded &&
                        dw_has_unused_log(dw_table_store(served->table));
    pthread_mutex_lock(&served->lock);
    bool recovered = !err && served->health.failure.list.count > 0;
    bool is_first = !err && !atomic_exchange(&served->watch.has_loaded, true);
    if (is_uncreated)
        dw_health_set_uncreated(&served->health, &news);
    else
        dw_health_set_failure(&served->health, err, &news);
    served->watch.attempted = true;
    if (!err || is_uncreated)
        served->watch.last_success_us = dw_monotonic_us();
    want(served, DW_MAINTAIN_AUDIT, is_first || recovered);
    want(served, DW_MAINTAIN_REPAIR, is_first);
    want(served, DW_MAINTAIN_BACKLOG, is_first);
    want(served, DW_MAINTAIN_UPKEEP, is_first);
    want(served, DW_MAINTAIN_SPOT_CHECK, is_first || recovered);
    pthread_mutex_unlock(&served->lock);
    log_new_findings(served, &news);
    if (recovered)
        dw_journal(LOG_NOTICE, &(dw_journal_fields){.table = served->name},
                   "the table is readable");
}

void dw_served_note_state(dw_served *served, const dw_findings *state, int64_t version)
{
    dw_cleanup(dw_findings_free) dw_findings news = {0};
    pthread_mutex_lock(&served->lock);
    dw_health_set_state(&served->health, state, version, &news);
    served->audited = true;
    pthread_mutex_unlock(&served->lock);
    log_new_findings(served, &news);
}

void dw_served_note_deep_audit(dw_served *served, const dw_findings *found, int64_t version,
                               bool is_complete)
{
    dw_cleanup(dw_findings_free) dw_findings news = {0};
    pthread_mutex_lock(&served->lock);
    bool was_damaged = dw_health_first_damage(&served->health);
    dw_health_set_damage(&served->health, found, version, is_complete, &news);
    bool is_mended = was_damaged && !dw_health_first_damage(&served->health);
    bool may_be_stale =
        served->maintenance.reshaped_version > version && dw_health_may_mend(&served->health);
    served->last_audit = (dw_last_audit){.ended_ms = dw_now_ms(),
                                         .version = version,
                                         .errors = dw_findings_count(found, DW_ERROR),
                                         .is_complete = is_complete};
    served->files_checked = true;
    served->was_audited_whole |= is_complete;
    served->maintenance.spot_check_us = INT64_MAX;
    plan_spot_check(served);
    pthread_mutex_unlock(&served->lock);
    log_new_findings(served, &news);
    if (is_mended)
        dw_journal(LOG_NOTICE, &(dw_journal_fields){.table = served->name},
                   "the table's errors are mended");
    if (may_be_stale)
        dw_served_want(served, DW_MAINTAIN_SPOT_CHECK);
}

void dw_served_dismiss(dw_served *served)
{
    pthread_mutex_lock(&served->lock);
    want(served, DW_MAINTAIN_SPOT_CHECK, dw_health_may_mend(&served->health));
    dw_health_dismiss(&served->health);
    pthread_mutex_unlock(&served->lock);
    dw_served_want(served, DW_MAINTAIN_AUDIT);
}

void dw_served_want(dw_served *served, dw_maintenance_step step)
{
    pthread_mutex_lock(&served->lock);
    want(served, step, true);
    pthread_mutex_unlock(&served->lock);
    dw_wakeup_signal();
}

void dw_served_list_free(dw_served_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        dw_served_releasep(&list->items[i]);
    free(list->items);
    *list = (dw_served_list){0};
}
