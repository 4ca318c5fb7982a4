/* The daemon's life: start, reload, and a stop that drains. */
#include "serve/serve.h"

#include "dw/system.h"
#include "serve/common/journal.h"
#include "serve/common/refusals.h"
#include "serve/common/systemd.h"
#include "serve/common/wakeup.h"
#include "serve/http/connections.h"
#include "serve/http/server.h"
#include "serve/reload.h"

#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#define TICK_US 5000000
#define FIRST_TICK_US 250000 /* after a start or a reload, when someone is reading the status */
#define DRAIN_US 60000000    /* for requests and jobs; the unit's TimeoutStopSec is longer */
#define NEWCOMER_US 1000000  /* for the request of a caller that connected just before a stop */
#define ABANDON_US 3000000   /* for background work, which no one waits on */

typedef DW_VECTOR(dw_server *) server_list;

typedef struct {
    const dw_serve_options *options;
    dw_daemon daemon;
    dw_listeners listeners;
    dw_listeners reload_listeners; /* for `deltawarden reload` */
    char *listen;
    server_list servers; /* one for each listener */
    server_list retired; /* replaced by a reload, but with connections still open */
    dw_buf status;       /* as systemd last heard it */
} daemon_state;

static void stop_servers(server_list *servers)
{
    for (size_t i = 0; i < servers->count; i++)
        dw_server_stop(servers->items[i]);
    free(servers->items);
    *servers = (server_list){0};
}

static dw_code start_servers(daemon_state *state, dw_settings *settings, server_list *out,
                             dw_error *err)
{
    for (size_t i = 0; i < state->listeners.count; i++) {
        dw_server *server = NULL;
        DW_TRY(dw_server_start(&state->daemon, &state->listeners.items[i], settings, &server, err));
        *dw_vector_push(out) = server;
    }
    return DW_OK;
}

static void retire_servers(daemon_state *state, server_list *servers)
{
    for (size_t i = 0; i < servers->count; i++) {
        dw_server_retire(servers->items[i]);
        *dw_vector_push(&state->retired) = servers->items[i];
    }
    free(servers->items);
    *servers = (server_list){0};
}

static void reap_retired(server_list *retired)
{
    size_t kept = 0;
    for (size_t i = 0; i < retired->count; i++) {
        if (dw_server_has_connections(retired->items[i]))
            retired->items[kept++] = retired->items[i];
        else
            dw_server_stop(retired->items[i]);
    }
    retired->count = kept;
}

static void announce(const daemon_state *state, const dw_settings *settings)
{
    for (size_t i = 0; i < state->listeners.count; i++) {
        const dw_listener *listener = &state->listeners.items[i];
        const char *scheme = settings->key.size ? "https://" : "http://";
        dw_journal(LOG_NOTICE, NULL, "listening on %s%s",
                   listener->reach == DW_REACH_UNIX ? "" : scheme, listener->address);
        if (listener->reach == DW_REACH_NETWORK && settings->key.size == 0)
            dw_journal(LOG_WARNING, &(dw_journal_fields){.hint = "set `tls`"},
                       "tokens cross the network unencrypted");
    }
    if (settings->config->dry_run)
        dw_journal(LOG_NOTICE, NULL, "dry run: requests are judged, and nothing is written");
}

static dw_code start(daemon_state *state, dw_error *err)
{
    dw_cleanup(dw_settings_releasep) dw_settings *settings = NULL;
    DW_TRY(dw_settings_load(state->options, &settings, err));
    dw_journal_configure(settings->config->log_format == DW_LOG_FORMAT_JSON);
    state->listen = dw_strdup(settings->config->listen);
    DW_TRY(dw_listeners_open(state->listen, &state->listeners, err));
    DW_TRY(dw_listeners_check(&state->listeners, settings->config, err));
    DW_TRY(dw_wakeup_open(err));
    dw_daemon *daemon = &state->daemon;
    DW_TRY(dw_registry_configure(daemon->registry, settings, err));
    DW_TRY(dw_watcher_start(daemon->registry, daemon->jobs, &daemon->watcher, err));
    DW_TRY(start_servers(state, settings, &state->servers, err));
    if (state->options->config_path)
        dw_reload_listen(&state->reload_listeners);
    announce(state, settings);
    return DW_OK;
}

/* Either all of the new settings take effect or none. */
static dw_code apply(daemon_state *state, dw_settings *settings, dw_error *err)
{
    DW_TRY(dw_listeners_check(&state->listeners, settings->config, err));
    server_list fresh = {0};
    dw_code code = DW_OK;
    if (dw_server_is_outdated(state->servers.items[0], settings))
        code = start_servers(state, settings, &fresh, err);
    if (code == DW_OK)
        code = dw_registry_configure(state->daemon.registry, settings, err);
    if (code != DW_OK || fresh.count == 0) {
        retire_servers(state, &fresh);
        return code;
    }
    retire_servers(state, &state->servers);
    state->servers = fresh;
    return DW_OK;
}

/* Gives systemd the status line, if it has changed or goes with `READY=1`. */
static void notify_status(daemon_state *state, bool is_ready)
{
    dw_cleanup(dw_buf_free) dw_buf old = state->status;
    state->status = (dw_buf){0};
    dw_put_daemon_status(&state->status, &state->daemon);
    if (is_ready || !dw_str_equal(dw_buf_str(&old), dw_buf_str(&state->status)))
        dw_sd.notifyf(false, "%sSTATUS=%s", is_ready ? "READY=1\n" : "",
                      dw_buf_cstr(&state->status));
}

static void reload(daemon_state *state)
{
    dw_sd.notifyf(false, "RELOADING=1\nMONOTONIC_USEC=%" PRId64, dw_monotonic_us());
    dw_reload_askers askers = dw_reload_accept(&state->reload_listeners);
    dw_cleanup(dw_settings_releasep) dw_settings *settings = NULL;
    dw_error err = {0};
    bool failed = dw_settings_load(state->options, &settings, &err) != DW_OK ||
                  apply(state, settings, &err) != DW_OK;
    dw_registry_note_reload(state->daemon.registry, failed ? &err : NULL);
    if (failed) {
        dw_journal_error(NULL, "keeping the old configuration", &err);
        notify_status(state, true);
        dw_reload_answer(&askers, &err, false);
        return;
    }
    dw_refusals_note_reload(dw_now_ms());
    if (settings->config->dry_run)
        dw_jobs_cancel_all(state->daemon.jobs);
    dw_journal_configure(settings->config->log_format == DW_LOG_FORMAT_JSON);
    bool needs_restart = strcmp(settings->config->listen, state->listen) != 0;
    if (needs_restart)
        dw_journal(LOG_WARNING, NULL, "a new `listen` takes effect at the next restart");
    dw_journal(LOG_NOTICE, NULL, "reloaded the configuration%s",
               settings->config->dry_run ? "; dry run" : "");
    notify_status(state, true);
    dw_reload_answer(&askers, NULL, needs_restart);
}

static void run_until_stopped(daemon_state *state, const sigset_t *signals)
{
    uint64_t watchdog_us = 0;
    bool has_watchdog = dw_sd.watchdog_enabled(false, &watchdog_us) > 0;
    uint64_t tick_us = has_watchdog && watchdog_us / 3 < TICK_US ? watchdog_us / 3 : TICK_US;
    notify_status(state, true);
    for (int received = SIGHUP;;) {
        if (has_watchdog && dw_watcher_is_alive(state->daemon.watcher))
            dw_sd.notify(false, "WATCHDOG=1");
        uint64_t wait_us = received == SIGHUP ? dw_min(tick_us, FIRST_TICK_US) : tick_us;
        struct timespec tick = {.tv_sec = (time_t)(wait_us / 1000000),
                                .tv_nsec = (long)(wait_us % 1000000) * 1000};
        received = sigtimedwait(signals, NULL, &tick);
        if (received == SIGHUP)
            reload(state);
        else if (received > 0)
            return;
        reap_retired(&state->retired);
        notify_status(state, false);
    }
}

/* False if requests are still being worked on when time is up, or at a SIGINT. */
static bool drain(daemon_state *state, const sigset_t *signals)
{
    dw_sd.notify(false, "STOPPING=1\nSTATUS=Finishing commits in flight");
    dw_journal(LOG_NOTICE, NULL, "stopping: finishing commits in flight");
    dw_listeners_close(&state->reload_listeners);
    dw_connections_begin_drain(NEWCOMER_US);
    retire_servers(state, &state->servers);
    int64_t deadline = dw_monotonic_us() + DRAIN_US;
    do { /* the first pause lets a connection that is just being accepted make itself known */
        dw_jobs_cancel_all(state->daemon.jobs);
        int received = sigtimedwait(signals, NULL, &(struct timespec){.tv_nsec = 5000000});
        if (received == SIGINT || dw_monotonic_us() > deadline)
            return false;
    } while (!dw_connections_are_drained() || dw_jobs_active(state->daemon.jobs) > 0);
    return true;
}

/* Leaving work behind is as safe as a crash, because every write is atomic. */
static _Noreturn void abandon(daemon_state *state, int exit_code, const char *what)
{
    dw_journal(LOG_WARNING, NULL, "stopped without waiting for %s", what);
    dw_listeners_close(&state->listeners);
    _exit(exit_code);
}

static void finish(daemon_state *state)
{
    stop_servers(&state->servers);
    stop_servers(&state->retired);
    dw_listeners_close(&state->listeners);
    dw_daemon *daemon = &state->daemon;
    int64_t deadline = dw_monotonic_us() + ABANDON_US;
    if (daemon->watcher && !dw_watcher_finish(daemon->watcher, deadline))
        abandon(state, EXIT_SUCCESS, "a store that does not answer");
    dw_jobs_cancel_all(daemon->jobs);
    if (!dw_jobs_finish(daemon->jobs, deadline))
        abandon(state, EXIT_SUCCESS, "a job");
    dw_registry_free(daemon->registry);
    dw_buf_free(&state->status);
    free(state->listen);
}

static sigset_t block_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    return signals;
}

dw_code dw_serve(const dw_serve_options *options, dw_error *err)
{
    DW_TRY(dw_sd_load(err));
    sigset_t signals = block_signals();
    dw_journal_configure(options->json_log);
    daemon_state state = {.options = options,
                          .daemon = {.registry = dw_registry_new(), .jobs = dw_jobs_new()}};
    dw_code code = start(&state, err);
    if (code == DW_OK) {
        run_until_stopped(&state, &signals);
        if (!drain(&state, &signals))
            abandon(&state, dw_exit_code(DW_UNKNOWN), "commits in flight");
    }
    finish(&state);
    if (code == DW_OK)
        dw_journal(LOG_NOTICE, NULL, "stopped");
    return code;
}
