#include "serve/tables/health.h"

#include "api/discover.h"
#include "api/members.h"
#include "dw/report.h"

#include <stdlib.h>

dw_finding dw_finding_of_error(const dw_error *err, dw_severity severity)
{
    return (dw_finding){.code = err->id,
                        .severity = severity,
                        .message = err->message,
                        .hint = err->hint,
                        .version = -1};
}

static bool is_same_fault(const dw_finding *a, const dw_finding *b)
{
    return strcmp(a->code, b->code) == 0 &&
           dw_str_equal(dw_str_of(a->column), dw_str_of(b->column));
}

static bool is_same_event(const dw_finding *a, const dw_finding *b)
{
    return is_same_fault(a, b) && a->version == b->version && strcmp(a->message, b->message) == 0;
}

static bool contains(const dw_findings *findings, const dw_finding *wanted,
                     bool (*matches)(const dw_finding *, const dw_finding *))
{
    for (size_t i = 0; i < findings->list.count; i++)
        if (matches(&findings->list.items[i], wanted))
            return true;
    return false;
}

static void replace(dw_findings *old, dw_findings *fresh)
{
    dw_findings_free(old);
    *old = *fresh;
}

/* Appends the newest `limit`, in order, but never keeps a finding in place of a graver one. */
static void append_gravest(dw_findings *out, const dw_findings *all, size_t limit)
{
    size_t to_skip[DW_ERROR + 1];
    for (int severity = DW_ERROR; severity >= DW_NOTE; severity--) {
        size_t count = dw_findings_count(all, (dw_severity)severity);
        size_t kept = dw_min(count, limit);
        to_skip[severity] = count - kept;
        limit -= kept;
    }
    for (size_t i = 0; i < all->list.count; i++) {
        const dw_finding *finding = &all->list.items[i];
        if (to_skip[finding->severity] > 0)
            to_skip[finding->severity]--;
        else
            dw_findings_add(out, finding);
    }
}

void dw_health_add_events(dw_health *health, const dw_findings *events, dw_findings *news)
{
    dw_cleanup(dw_findings_free) dw_findings bounded = {0};
    append_gravest(&bounded, events, DW_MAX_KEPT_FINDINGS);
    for (size_t i = 0; i < bounded.list.count; i++) {
        const dw_finding *event = &bounded.list.items[i];
        if (!contains(&health->events, event, is_same_event)) {
            dw_findings_add(&health->events, event);
            dw_findings_add(news, event);
        }
    }
    if (health->events.list.count > DW_MAX_KEPT_FINDINGS) {
        dw_findings kept = {0};
        append_gravest(&kept, &health->events, DW_MAX_KEPT_FINDINGS);
        replace(&health->events, &kept);
    }
}

/* Whether a later audit may drop this event. A bad commit stays bad, but a fault that an audit of
 * the newest snapshot can find is over once the audit no longer finds it. */
static bool can_clear(const dw_health *health, const dw_finding *event)
{
    static const dw_rule passing[] = {DW_RULE_FLOAT_BOUNDS_UNSAFE, DW_RULE_FILES_AWAIT_REWRITE,
                                      DW_RULE_PARTITION_VALUE_UNPORTABLE};
    for (size_t i = 0; i < DW_COUNT(passing); i++)
        if (strcmp(event->code, dw_rule_describe(passing[i])->code) == 0)
            return true;
    return contains(&health->state, event, is_same_fault);
}

static void drop_cleared(const dw_health *health, dw_findings *known, const dw_findings *state,
                         int64_t version)
{
    dw_findings remaining = {0};
    for (size_t i = 0; i < known->list.count; i++) {
        const dw_finding *each = &known->list.items[i];
        if (each->version > version || !can_clear(health, each) ||
            contains(state, each, is_same_fault))
            dw_findings_add(&remaining, each);
    }
    replace(known, &remaining);
}

void dw_health_set_state(dw_health *health, const dw_findings *state, int64_t version,
                         dw_findings *news)
{
    drop_cleared(health, &health->events, state, version);
    drop_cleared(health, &health->damage, state, version);

    dw_findings fresh = {0};
    append_gravest(&fresh, state, DW_MAX_KEPT_FINDINGS);
    for (size_t i = 0; i < fresh.list.count; i++) {
        const dw_finding *finding = &fresh.list.items[i];
        if (!contains(&health->state, finding, is_same_fault) &&
            !contains(&health->events, finding, is_same_fault))
            dw_findings_add(news, finding);
    }
    replace(&health->state, &fresh);
}

/* Only the watcher sees these, as they happen, so an audit's silence says nothing about them. */
static bool escapes_audits(const dw_finding *event)
{
    dw_rule rule = dw_rule_of(event);
    return rule == DW_RULE_COMMIT_OVERWRITTEN || rule == DW_RULE_CHANGE_FILE_INVALID;
}

static bool is_as_grave(const dw_finding *found, const dw_finding *event)
{
    return is_same_fault(found, event) && found->severity >= event->severity;
}

static void drop_mended_events(dw_health *health, const dw_findings *found, int64_t version)
{
    dw_findings remaining = {0};
    for (size_t i = 0; i < health->events.list.count; i++) {
        const dw_finding *event = &health->events.list.items[i];
        if (event->version > version || escapes_audits(event) ||
            contains(found, event, is_as_grave))
            dw_findings_add(&remaining, event);
    }
    replace(&health->events, &remaining);
}

static bool has_same_message(const dw_finding *a, const dw_finding *b)
{
    return strcmp(a->message, b->message) == 0;
}

void dw_health_set_damage(dw_health *health, const dw_findings *found, int64_t version,
                          bool is_complete, dw_findings *news)
{
    dw_findings damage = {0};
    dw_findings_free(&health->unchecked);
    if (is_complete)
        drop_mended_events(health, found, version);
    else
        dw_findings_append(&damage, &health->damage);
    for (size_t i = 0; i < found->list.count && damage.list.count < DW_MAX_KEPT_FINDINGS; i++) {
        const dw_finding *each = &found->list.items[i];
        if (each->severity != DW_ERROR || contains(&damage, each, has_same_message))
            continue;
        dw_findings_add(&damage, each);
        if (!contains(&health->damage, each, has_same_message) &&
            !contains(&health->events, each, has_same_message) &&
            !contains(&health->state, each, has_same_message))
            dw_findings_add(news, each);
    }
    replace(&health->damage, &damage);
}

bool dw_health_may_mend(const dw_health *health)
{
    for (size_t i = 0; i < health->events.list.count; i++)
        if (health->events.list.items[i].severity == DW_ERROR &&
            !escapes_audits(&health->events.list.items[i]))
            return true;
    return health->damage.list.count > 0;
}

static void set_only(dw_findings *slot, const dw_finding *finding, dw_findings *news)
{
    if (!contains(slot, finding, is_same_fault))
        dw_findings_add(news, finding);
    dw_findings_free(slot);
    dw_findings_add(slot, finding);
}

void dw_health_set_failure(dw_health *health, const dw_error *err, dw_findings *news)
{
    if (!err)
        return dw_findings_free(&health->failure);
    dw_finding failure = dw_finding_of_error(err, DW_ERROR);
    set_only(&health->failure, &failure, news);
}

void dw_health_set_uncreated(dw_health *health, dw_findings *news)
{
    set_only(&health->failure, &dw_not_created_note, news);
}

void dw_health_set_unchecked(dw_health *health, const dw_error *cause, dw_findings *news)
{
    dw_finding finding = dw_finding_of_error(cause, DW_WARNING);
    finding.code = "spot_check_failed";
    set_only(&health->unchecked, &finding, news);
}

void dw_health_set_unwritable(dw_health *health, const dw_error *cause, dw_findings *news)
{
    health->is_denied_writes = false;
    if (!cause)
        return dw_findings_free(&health->unwritable);
    dw_finding finding = dw_finding_of_error(cause, DW_ERROR);
    finding.code = "table_not_writable";
    set_only(&health->unwritable, &finding, news);
}

void dw_health_forget_failed_job(dw_health *health, const char *operation)
{
    size_t kept = 0;
    for (size_t i = 0; i < health->failed_jobs.count; i++) {
        dw_failed_job *job = &health->failed_jobs.items[i];
        if (strcmp(job->operation, operation) == 0)
            dw_findings_free(&job->finding);
        else
            health->failed_jobs.items[kept++] = *job;
    }
    health->failed_jobs.count = kept;
}

void dw_health_add_failed_job(dw_health *health, const char *operation, dw_uuid id,
                              const json_t *problem)
{
    dw_health_forget_failed_job(health, operation);
    dw_failed_job *job = dw_vector_push(&health->failed_jobs);
    *job = (dw_failed_job){.operation = operation, .id = id, .ended_ms = dw_now_ms()};
    dw_cleanup(dw_arena_free) dw_arena text = {0};
    const char *hint = dw_text_at(problem, "hint");
    dw_finding finding = {.code = "job_failed",
                          .severity = DW_WARNING,
                          .message = dw_arena_printf(&text, "%s failed with %s: %s", operation,
                                                     dw_text_at(problem, "code"),
                                                     dw_text_at(problem, "detail")),
                          .hint = *hint ? hint : "Mend the cause, and run the job again.",
                          .version = -1};
    dw_findings_add(&job->finding, &finding);
}

void dw_health_dismiss(dw_health *health)
{
    dw_findings_free(&health->events);
    while (health->failed_jobs.count > 0)
        dw_findings_free(&health->failed_jobs.items[--health->failed_jobs.count].finding);
    if (!health->is_denied_writes)
        dw_findings_free(&health->unwritable);
}

const dw_finding *dw_health_first_damage(const dw_health *health)
{
    const dw_finding *error = dw_findings_first_error(&health->events);
    if (!error)
        error = dw_findings_first_error(&health->state);
    return error ? error : dw_findings_first_error(&health->damage);
}

/* Leaves out the faults that are in `told`, which may be NULL. */
static void report_severity(const dw_findings *from, dw_severity severity, const dw_findings *told,
                            dw_findings *out)
{
    for (size_t i = 0; i < from->list.count; i++) {
        const dw_finding *finding = &from->list.items[i];
        if (finding->severity == severity && !(told && contains(told, finding, is_same_fault)))
            dw_findings_add(out, finding);
    }
}

/* Leaves out what an event or the state has told already. */
static void report_damage(const dw_health *health, dw_findings *out)
{
    for (size_t i = 0; i < health->damage.list.count; i++)
        if (!contains(out, &health->damage.list.items[i], has_same_message))
            dw_findings_add(out, &health->damage.list.items[i]);
}

void dw_health_report(const dw_health *health, dw_findings *out)
{
    for (int severity = DW_ERROR; severity >= DW_NOTE; severity--) {
        report_severity(&health->events, (dw_severity)severity, NULL, out);
        report_severity(&health->state, (dw_severity)severity, &health->events, out);
        if (severity == DW_ERROR)
            report_damage(health, out);
        report_severity(&health->failure, (dw_severity)severity, out, out);
        report_severity(&health->unchecked, (dw_severity)severity, NULL, out);
        report_severity(&health->unwritable, (dw_severity)severity, NULL, out);
        for (size_t i = 0; i < health->failed_jobs.count; i++)
            report_severity(&health->failed_jobs.items[i].finding, (dw_severity)severity, NULL,
                            out);
    }
}

void dw_health_free(dw_health *health)
{
    dw_health_dismiss(health);
    dw_findings_free(&health->failure);
    dw_findings_free(&health->state);
    dw_findings_free(&health->damage);
    dw_findings_free(&health->unchecked);
    dw_findings_free(&health->unwritable);
    free(health->failed_jobs.items);
}
