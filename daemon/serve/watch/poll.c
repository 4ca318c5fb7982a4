#include "serve/watch/poll.h"

#include "dw/system.h"

#define VERIFY_EVERY_US (600 * DW_MICROS_PER_SECOND)
/* The shortest and longest intervals for a local table where inotify cannot be relied on. */
#define UNWATCHED_POLL_US (DW_MICROS_PER_SECOND / 2)
#define UNWATCHED_MAX_POLL_US (8 * DW_MICROS_PER_SECOND)

int64_t dw_watch_interval_us(double seconds)
{
    return dw_max((int64_t)(seconds * 1e6), DW_ROUND_US);
}

/* Doubles the interval while nothing happens. Polls fall on multiples of it, so that a thousand
 * idle tables wake the daemon once and not a thousand times. */
static void plan_next_poll(dw_served *served, const dw_config *config, bool moved, bool failed)
{
    dw_watch_state *watch = &served->watch;
    int64_t least = dw_watch_interval_us(config->watch.remote_poll_seconds);
    int64_t most = dw_watch_interval_us(config->watch.remote_max_poll_seconds);
    if (dw_served_is_local(served)) {
        least = most = dw_watch_interval_us(config->watch.poll_seconds);
        bool hears_every_writer =
            watch->descriptor >= 0 && dw_table_store(served->table)->capabilities.reports_changes;
        if (!hears_every_writer || failed) {
            least = dw_min(least, UNWATCHED_POLL_US);
            most = dw_min(most, UNWATCHED_MAX_POLL_US);
        }
    }
    int64_t doubled = dw_min(watch->interval_us * 2, most);
    watch->interval_us = moved || doubled < least ? least : doubled;
    watch->next_poll_us = (dw_monotonic_us() / watch->interval_us + 1) * watch->interval_us;
}

typedef struct {
    int64_t announced; /* the newest commit that inotify has named */
    bool verify;
    int64_t version; /* to verify, or -1 for all */
} poll_plan;

static poll_plan begin_poll(dw_served *served)
{
    dw_watch_state *watch = &served->watch;
    int64_t now = dw_monotonic_us();
    pthread_mutex_lock(&served->lock);
    poll_plan plan = {.announced = watch->newest_seen,
                      .verify = watch->must_verify,
                      .version = watch->version_to_verify};
    if (now >= watch->next_verify_us) {
        plan.verify |= watch->attempted;
        plan.version = -1;
        watch->next_verify_us = now + VERIFY_EVERY_US + (int64_t)(dw_random() % VERIFY_EVERY_US);
    }
    watch->must_verify = false;
    pthread_mutex_unlock(&served->lock);
    return plan;
}

static dw_code read_log(dw_table *table, const poll_plan *plan, dw_error *err)
{
    DW_TRY(dw_table_refresh(table, err));
    if (plan->announced > dw_table_summarize(table).version)
        return dw_table_verify_log(table, -1, err);
    return plan->verify ? dw_table_verify_log(table, plan->version, err) : DW_OK;
}

/* Resets what inotify has announced to the table's real `version`, but keeps an announcement that
 * came during the poll. A new watch has heard nothing yet. And a commit that cannot be reached,
 * such as one past a gap, would otherwise cause a poll in every round. */
static void rebase_announcements(dw_watch_state *watch, int64_t announced, int64_t version)
{
    if (watch->newest_seen == announced || watch->newest_seen < version)
        watch->newest_seen = version;
    watch->newest_settled = version;
}

void dw_poll(dw_served *served, int inotify, const dw_config *config)
{
    bool was_watched = served->watch.descriptor >= 0;
    dw_log_events_subscribe(inotify, served);
    poll_plan plan = begin_poll(served);
    dw_error err = {0};
    int64_t started = dw_monotonic_us();
    dw_code code = read_log(served->table, &plan, &err);
    bool failed = code != DW_OK;
    bool is_denied_writes = !config->dry_run && !dw_served_check_writable(served);
    dw_served_note_poll(served, failed ? &err : NULL);

    int64_t version = dw_table_summarize(served->table).version;
    dw_watch_state *watch = &served->watch;
    pthread_mutex_lock(&served->lock);
    if (!was_watched || plan.announced > version)
        rebase_announcements(watch, plan.announced, version);
    if (failed && plan.verify) /* verify again at the next poll */
        watch->next_verify_us = 0;
    bool is_awaited = code == DW_NOT_FOUND && dw_served_is_local(served);
    plan_next_poll(served, config, is_awaited || version != watch->version_at_poll,
                   failed || is_denied_writes);
    if (code == DW_CORRUPT) /* a large broken log is read from its start each time */
        watch->next_poll_us += dw_min((dw_monotonic_us() - started) * 9, VERIFY_EVERY_US);
    watch->version_at_poll = version;
    watch->polling = false;
    pthread_mutex_unlock(&served->lock);
}

/* inotify announces our own commits too, just before the table moves to them. So an announced
 * commit counts as another writer's, and causes a poll, only if the table still lacks it a round
 * later. */
int64_t dw_poll_due(dw_watch_state *watch, int64_t version, int64_t now)
{
    if (watch->polling)
        return INT64_MAX;
    bool is_foreign = watch->newest_settled > version;
    watch->newest_settled = watch->newest_seen;
    if (is_foreign || watch->must_verify)
        return now;
    return watch->newest_seen > version ? dw_min(watch->next_poll_us, now + 1)
                                        : watch->next_poll_us;
}
