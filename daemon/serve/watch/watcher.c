/* One thread makes rounds. A round reads the registry, hands whatever is due to the pools, and
 * works out when the next round is due. Between rounds the thread sleeps until then, or until
 * inotify or dw_wakeup_signal() has news. There are three kinds of task:
 *
 *   a poll       reads one table's new commits (poll.c)
 *   maintenance  runs the steps that one table wants and that are due (maintenance.c)
 *   a search     lists the tables below one root (tables/roots.c)
 *
 * Each is either waiting for its time or under way, which includes being queued in a pool. Only a
 * round starts one, and only the task itself ends that state. Invariants:
 *
 * 1. This thread never touches a store, so no table can stall the others or systemd's watchdog.
 * 2. A table has at most one poll and one maintenance task under way (`watch.polling` and
 *    `maintenance.running`), and a root of the settings at most one search (`due_us`).
 * 3. A task retains its table and its settings, so a reload cannot free them under it.
 * 4. Every task signals the wakeup when it ends, so that a round plans the next.
 * 5. Rounds are at least DW_ROUND_US apart, however many commits arrive.
 * 6. inotify only makes a poll come sooner. A lost event delays a commit until the next poll. */
#include "serve/watch/watcher.h"

#include "dw/system.h"
#include "serve/common/journal.h"
#include "serve/common/pool.h"
#include "serve/common/wakeup.h"
#include "serve/tables/roots.h"
#include "serve/watch/maintenance.h"
#include "serve/watch/poll.h"

#include <poll.h>
#include <stdlib.h>
#include <sys/inotify.h>
#include <unistd.h>

#define EVENT_PAUSE_US 2000 /* lets the events of a burst of commits gather */
#define LONGEST_SLEEP_US (5 * DW_MICROS_PER_SECOND)
#define FAILED_ROOT_RETRY_US (5 * DW_MICROS_PER_SECOND)
#define STUCK_US (20 * DW_MICROS_PER_SECOND)
#define READY_AFTER_US (5 * DW_MICROS_PER_SECOND)

/* Remote stores have pools of their own, so that an outage there leaves local tables alone. */
enum {
    LOCAL_POLLS,
    REMOTE_POLLS,
    LOCAL_MAINTENANCE,
    REMOTE_MAINTENANCE,
    SEARCHES,
    POOL_COUNT
};

struct dw_watcher {
    dw_registry *registry;
    dw_jobs *jobs;
    dw_pool *pools[POOL_COUNT];
    int inotify;
    pthread_t thread;
    int64_t started_us;
    atomic_bool stopping, ready;
    _Atomic int64_t last_round_us;
    atomic_size_t searches; /* under way */

    /* Only the watcher's thread uses these. */
    uint64_t revision;
    dw_settings *settings;
    dw_served_list tables;
    struct search *roots; /* one for each root of the settings */
};

/* A poll or a maintenance task. It retains the settings and the table. */
typedef struct {
    dw_watcher *watcher;
    dw_settings *settings;
    dw_served *served;
} table_task;

/* The repeated search of one root. The watcher and the task under way each hold a reference. */
typedef struct search {
    struct search *next;
    dw_watcher *watcher;
    dw_settings *settings;
    const dw_config_table *root;
    _Atomic int64_t due_us; /* INT64_MAX while it runs */
    atomic_int references;
} search;

static void table_task_freep(table_task **task)
{
    dw_served_releasep(&(*task)->served);
    dw_settings_releasep(&(*task)->settings);
    free(*task);
    dw_wakeup_signal();
}

static void submit_task(dw_watcher *watcher, int pool, void (*run)(void *), dw_served *served)
{
    table_task *task = dw_alloc(1, sizeof *task);
    *task = (table_task){.watcher = watcher,
                         .settings = dw_settings_retain(watcher->settings),
                         .served = dw_served_retain(served)};
    dw_pool_submit(watcher->pools[pool], run, task);
}

static void run_poll(void *argument)
{
    dw_cleanup(table_task_freep) table_task *task = argument;
    if (!task->watcher->stopping)
        dw_poll(task->served, task->watcher->inotify, task->settings->config);
}

static void run_maintenance(void *argument)
{
    dw_cleanup(table_task_freep) table_task *task = argument;
    const dw_config *config = task->settings->config;
    dw_maintenance_settings settings = {.jobs = task->watcher->jobs,
                                        .read_only = config->dry_run,
                                        .checkpoints = config->checkpoint,
                                        .spot_checks = config->spot_check};
    if (!task->watcher->stopping)
        dw_maintenance_run(task->served, &settings);
    pthread_mutex_lock(&task->served->lock);
    task->served->maintenance.running = false;
    pthread_mutex_unlock(&task->served->lock);
}

/* Starts what is due, and returns when the table next needs a round. */
static int64_t schedule_table(dw_watcher *watcher, dw_served *served, int64_t now, bool *settled)
{
    int64_t version = dw_table_summarize(served->table).version;
    pthread_mutex_lock(&served->lock);
    int64_t poll_at = dw_poll_due(&served->watch, version, now);
    int64_t maintain_at = dw_maintenance_due(served, now);
    served->watch.polling |= poll_at <= now;
    served->maintenance.running |= maintain_at <= now;
    *settled &= dw_served_is_known(served);
    pthread_mutex_unlock(&served->lock);
    if (poll_at <= now)
        submit_task(watcher, dw_served_is_local(served) ? LOCAL_POLLS : REMOTE_POLLS, run_poll,
                    served);
    if (maintain_at <= now)
        submit_task(watcher, dw_served_is_local(served) ? LOCAL_MAINTENANCE : REMOTE_MAINTENANCE,
                    run_maintenance, served);
    return dw_min(poll_at > now ? poll_at : INT64_MAX, maintain_at > now ? maintain_at : INT64_MAX);
}

static void release_search(search *task)
{
    if (--task->references > 0)
        return;
    dw_settings_releasep(&task->settings);
    free(task);
}

static void search_root(void *argument)
{
    search *task = argument;
    int64_t rest_us = dw_watch_interval_us(task->settings->config->watch.discovery_seconds);
    if (!task->watcher->stopping &&
        dw_root_scan(task->watcher->registry, task->settings, task->root))
        rest_us = dw_min(rest_us, FAILED_ROOT_RETRY_US);
    task->due_us = dw_monotonic_us() + rest_us;
    task->watcher->searches--;
    release_search(task);
    dw_wakeup_signal();
}

static int64_t schedule_searches(dw_watcher *watcher, int64_t now)
{
    int64_t next = INT64_MAX;
    for (search *task = watcher->roots; task; task = task->next) {
        if (task->due_us <= now) {
            task->due_us = INT64_MAX;
            task->references++;
            watcher->searches++;
            dw_pool_submit(watcher->pools[SEARCHES], search_root, task);
        }
        next = dw_min(next, task->due_us);
    }
    return next;
}

static void forget_settings(dw_watcher *watcher)
{
    while (watcher->roots) {
        search *task = watcher->roots;
        watcher->roots = task->next;
        release_search(task);
    }
    dw_settings_releasep(&watcher->settings);
}

static void begin_spot_checks(const dw_served_list *tables)
{
    for (size_t i = 0; i < tables->count; i++) {
        dw_served_want(tables->items[i], DW_MAINTAIN_UPKEEP);
        dw_served_want(tables->items[i], DW_MAINTAIN_SPOT_CHECK);
    }
}

static void follow_settings(dw_watcher *watcher)
{
    dw_cleanup(dw_settings_releasep) dw_settings *settings =
        dw_registry_settings(watcher->registry);
    if (settings == watcher->settings)
        return;
    if (watcher->settings && !watcher->settings->config->spot_check && settings->config->spot_check)
        begin_spot_checks(&watcher->tables);
    forget_settings(watcher);
    watcher->settings = dw_settings_retain(settings);
    for (size_t i = settings->config->roots.count; i-- > 0;) {
        search *task = dw_alloc(1, sizeof *task);
        *task = (search){.next = watcher->roots,
                         .watcher = watcher,
                         .settings = dw_settings_retain(settings),
                         .root = &settings->config->roots.items[i],
                         .references = 1};
        watcher->roots = task;
    }
}

static void follow_registry(dw_watcher *watcher)
{
    uint64_t revision = dw_registry_revision(watcher->registry);
    if (revision == watcher->revision)
        return;
    watcher->revision = revision;
    follow_settings(watcher);
    dw_cleanup(dw_served_list_free) dw_served_list old = watcher->tables;
    watcher->tables = (dw_served_list){0};
    dw_registry_list(watcher->registry, &watcher->tables);
    for (size_t i = 0; i < old.count; i++) {
        dw_cleanup(dw_served_releasep) dw_served *current =
            dw_registry_find(watcher->registry, old.items[i]->name);
        if (current != old.items[i])
            dw_log_events_unsubscribe(watcher->inotify, old.items[i]);
    }
}

/* Returns when the next round is due, unless something happens first. */
static int64_t make_round(dw_watcher *watcher, int64_t now)
{
    dw_wakeup_clear();
    bool settled = watcher->searches == 0;
    follow_registry(watcher);
    int64_t next = dw_min(now + LONGEST_SLEEP_US, schedule_searches(watcher, now));
    settled &= watcher->searches == 0;
    for (size_t i = 0; i < watcher->tables.count; i++)
        next = dw_min(next, schedule_table(watcher, watcher->tables.items[i], now, &settled));
    for (size_t i = 0; i < POOL_COUNT; i++)
        if (dw_pool_adjust(watcher->pools[i]))
            next = now;
    if (settled)
        watcher->ready = true;
    watcher->last_round_us = now;
    return next;
}

/* Sleeps until `due`, or only until `soonest` if there is news. inotify is read meanwhile, because
 * a commit under way must learn at once that another writer is trying for the same version. */
static void await_round(dw_watcher *watcher, int64_t soonest, int64_t due)
{
    struct pollfd sources[] = {{.fd = watcher->inotify, .events = POLLIN},
                               {.fd = dw_wakeup_descriptor(), .events = POLLIN}};
    due = dw_max(due, soonest);
    for (int64_t left; (left = due - dw_monotonic_us()) > 0;) {
        if (poll(sources, due == soonest ? 1 : 2, (int)((left + 999) / 1000)) <= 0)
            continue;
        due = soonest;
        if (sources[0].revents) {
            dw_log_events_read(watcher->inotify, &watcher->tables);
            dw_sleep_us(EVENT_PAUSE_US);
        }
    }
}

static void *watch_tables(void *argument)
{
    dw_watcher *watcher = argument;
    for (;;) {
        int64_t now = dw_monotonic_us();
        int64_t due = make_round(watcher, now);
        if (watcher->stopping)
            return NULL;
        await_round(watcher, now + DW_ROUND_US, due);
    }
}

static bool finish_pools(dw_watcher *watcher, int64_t deadline_us)
{
    for (size_t i = 0; i < POOL_COUNT; i++)
        if (!dw_pool_finish(watcher->pools[i], deadline_us))
            return false;
    dw_served_list_free(&watcher->tables);
    forget_settings(watcher);
    if (watcher->inotify >= 0)
        close(watcher->inotify);
    free(watcher);
    return true;
}

dw_code dw_watcher_start(dw_registry *registry, dw_jobs *jobs, dw_watcher **out, dw_error *err)
{
    dw_watcher *watcher = dw_alloc(1, sizeof *watcher);
    watcher->registry = registry;
    watcher->jobs = jobs;
    watcher->last_round_us = watcher->started_us = dw_monotonic_us();
    watcher->pools[LOCAL_POLLS] = dw_pool_new(1, 32);
    watcher->pools[REMOTE_POLLS] = dw_pool_new(16, 256);
    watcher->pools[LOCAL_MAINTENANCE] = dw_pool_new(1, 8);
    watcher->pools[REMOTE_MAINTENANCE] = dw_pool_new(4, 32);
    watcher->pools[SEARCHES] = dw_pool_new(1, 8);
    watcher->inotify = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    if (watcher->inotify < 0)
        dw_journal(LOG_WARNING, &(dw_journal_fields){.hint = "raise fs.inotify.max_user_instances"},
                   "inotify is not available (%m); tables are polled");
    if (pthread_create(&watcher->thread, NULL, watch_tables, watcher) != 0) {
        finish_pools(watcher, INT64_MAX);
        return dw_fail(err, DW_ERR_CANNOT_START, "cannot start the watcher's thread");
    }
    *out = watcher;
    return DW_OK;
}

bool dw_watcher_has_seen_all(const dw_watcher *watcher)
{
    return watcher->ready;
}

bool dw_watcher_is_ready(const dw_watcher *watcher)
{
    return watcher->ready || dw_monotonic_us() - watcher->started_us > READY_AFTER_US;
}

bool dw_watcher_is_alive(const dw_watcher *watcher)
{
    return dw_monotonic_us() - watcher->last_round_us < STUCK_US;
}

bool dw_watcher_finish(dw_watcher *watcher, int64_t deadline_us)
{
    watcher->stopping = true;
    dw_wakeup_signal();
    pthread_join(watcher->thread, NULL);
    return finish_pools(watcher, deadline_us);
}
