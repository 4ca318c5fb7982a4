#include "check.h"
#include "daemon/api/operations.h"
#include "daemon/serve/common/pool.h"
#include "daemon/serve/common/refusals.h"
#include "daemon/serve/common/settings.h"
#include "daemon/serve/http/listener.h"
#include "daemon/serve/tables/health.h"
#include "daemon/serve/watch/poll.h"
#include "dw/system.h"
#include "scratch.h"

#include <stdatomic.h>
#include <sys/inotify.h>
#include <unistd.h>

#define PATIENCE_US 30000000

static atomic_bool released;
static atomic_int finished;

static void block(void *unused)
{
    (void)unused;
    while (!released)
        dw_sleep_us(1000);
}

static void count(void *unused)
{
    (void)unused;
    finished++;
}

TEST(blocked_tasks_do_not_hold_up_those_behind_them)
{
    dw_pool *pool = dw_pool_new(1, 4);
    for (int i = 0; i < 3; i++)
        dw_pool_submit(pool, block, NULL);
    for (int i = 0; i < 100; i++)
        dw_pool_submit(pool, count, NULL);
    for (int64_t end = dw_monotonic_us() + PATIENCE_US;
         finished < 100 && dw_monotonic_us() < end;) {
        dw_pool_adjust(pool);
        dw_sleep_us(1000);
    }
    CHECK_INT(finished, 100);
    CHECK(!dw_pool_finish(pool, dw_monotonic_us()));
    released = true;
    CHECK(dw_pool_finish(pool, dw_monotonic_us() + PATIENCE_US));
}

static void add_event(dw_health *health, const char *code, dw_severity severity, int64_t version)
{
    dw_cleanup(dw_findings_free) dw_findings events = {0};
    dw_cleanup(dw_findings_free) dw_findings news = {0};
    dw_findings_add(&events, &(dw_finding){code, severity, "message", "hint", version, "c"});
    dw_health_add_events(health, &events, &news);
}

static size_t reported(const dw_health *health, dw_severity severity)
{
    dw_cleanup(dw_findings_free) dw_findings all = {0};
    dw_health_report(health, &all);
    return dw_findings_count(&all, severity);
}

TEST(a_flood_of_notes_does_not_push_out_an_error)
{
    dw_cleanup(dw_health_free) dw_health health = {0};
    add_event(&health, "file_missing", DW_ERROR, 1);
    add_event(&health, "file_missing", DW_ERROR, 1);
    for (int version = 2; version < 2 * DW_MAX_KEPT_FINDINGS; version++)
        add_event(&health, "file_column_case", DW_NOTE, version);
    CHECK_INT(reported(&health, DW_ERROR), 1);
    CHECK_INT(reported(&health, DW_NOTE), DW_MAX_KEPT_FINDINGS - 1);
}

TEST(a_clean_audit_clears_only_what_it_could_have_found)
{
    dw_cleanup(dw_health_free) dw_health health = {0};
    dw_cleanup(dw_findings_free) dw_findings news = {0};
    add_event(&health, "unsupported_type_change", DW_ERROR, 3);
    add_event(&health, "float_bounds_unsafe", DW_WARNING, 5);
    dw_health_set_state(&health, &(dw_findings){0}, 4, &news);
    CHECK_INT(reported(&health, DW_WARNING), 1);
    dw_health_set_state(&health, &(dw_findings){0}, 6, &news);
    CHECK_INT(reported(&health, DW_WARNING), 0);
    CHECK_INT(reported(&health, DW_ERROR), 1);
}

TEST(a_sample_adds_damage_and_only_a_complete_audit_clears_it)
{
    dw_cleanup(dw_health_free) dw_health health = {0};
    dw_cleanup(dw_findings_free) dw_findings found = {0}, news = {0};
    dw_findings_add(&found, &(dw_finding){"file_missing", DW_ERROR, "gone", "hint", -1, NULL});
    add_event(&health, "unsupported_type_change", DW_ERROR, 7);
    dw_health_set_damage(&health, &found, 6, false, &news);
    dw_health_set_damage(&health, &(dw_findings){0}, 7, false, &news);
    CHECK_INT(reported(&health, DW_ERROR), 2);
    dw_health_set_damage(&health, &(dw_findings){0}, 6, true, &news);
    CHECK_INT(reported(&health, DW_ERROR), 1); /* the audit may not have seen version 7 */
    dw_health_set_damage(&health, &(dw_findings){0}, 7, true, &news);
    CHECK_INT(reported(&health, DW_ERROR), 0);
    CHECK_INT(news.list.count, 1);
}

TEST(a_denial_stops_counting_after_a_while)
{
    dw_json_auto *problem = json_pack("{s:s, s:s}", "kind", "forbidden", "code", "unauthorized");
    dw_refusals_note(&(dw_asker){.peer = "uid 7 pid 1"}, problem, 1000);
    dw_refusals_note(&(dw_asker){.peer = "uid 7 pid 2"}, problem, 5000);
    dw_json_auto *list = dw_refusals_list();
    CHECK_INT(json_array_size(list), 1);
    CHECK(dw_refusal_is_open_denial(json_array_get(list, 0), 4999 + DW_DENIAL_COUNTS_MS));
    CHECK(!dw_refusal_is_open_denial(json_array_get(list, 0), 5000 + DW_DENIAL_COUNTS_MS));
}

TEST(a_lasting_failure_is_news_once)
{
    dw_cleanup(dw_health_free) dw_health health = {0};
    dw_cleanup(dw_findings_free) dw_findings news = {0};
    dw_error err;
    dw_error_set(&err, DW_ERR_ACCESS_DENIED, "no");
    dw_health_set_failure(&health, &err, &news);
    dw_health_set_failure(&health, &err, &news);
    CHECK_INT(news.list.count, 1);
    dw_health_set_failure(&health, NULL, &news);
    CHECK_INT(reported(&health, DW_ERROR), 0);
}

TEST(a_table_on_a_network_file_system_is_polled_though_inotify_watches_it)
{
    dw_cleanup(scratch_removep) char *folder = scratch_new();
    dw_store *store = NULL;
    dw_error err;
    REQUIRE_OK(dw_store_open(folder, NULL, &store, &err), &err);
    dw_cleanup(dw_served_releasep) dw_served *served =
        dw_served_open("t", "", store, &(dw_policy){0});
    dw_create_request create = {
        .schema_json = DW_STR("{\"type\":\"struct\",\"fields\":[{\"name\":\"id\","
                              "\"type\":\"long\",\"nullable\":true,\"metadata\":{}}]}")};
    dw_cleanup(dw_outcome_free) dw_outcome outcome = {0};
    REQUIRE_OK(dw_table_create(served->table, &(dw_call){0}, &create, &outcome, &err), &err);
    dw_cleanup(dw_config_freep) dw_config *config = dw_config_default();
    int inotify = inotify_init1(IN_CLOEXEC);

    store->capabilities.reports_changes = true;
    dw_poll(served, inotify, config);
    CHECK_INT(served->watch.interval_us, 30 * DW_MICROS_PER_SECOND);
    store->capabilities.reports_changes = false;
    dw_poll(served, inotify, config);
    CHECK_INT(served->watch.interval_us, 8 * DW_MICROS_PER_SECOND);
    close(inotify);
}

TEST(a_problem_carries_its_kind_to_the_client)
{
    for (dw_code code = DW_REFUSED; code <= DW_UNAVAILABLE; code++) {
        dw_error err;
        dw_error_set(&err, DW_ERR_USAGE, "bad \xff byte");
        err.code = code;
        dw_json_auto *problem = dw_problem(&err, NULL);
        CHECK_INT(dw_problem_code(problem), code);
        CHECK(dw_exit_code(code) > 0 && dw_http_status(code) >= 400);
        CHECK(json_is_string(json_object_get(problem, "detail")));
    }
    CHECK_INT(dw_exit_code(DW_UNKNOWN), 5);
}

/* No socket is opened, so a failure here exposes nothing. */
TEST(an_address_beyond_this_host_needs_tokens)
{
    dw_cleanup(dw_settings_releasep) dw_settings *settings = NULL;
    dw_error err;
    CHECK_INT(dw_settings_load(&(dw_serve_options){.listen = "0.0.0.0:0"}, &settings, &err),
              DW_INVALID);
    CHECK_CONTAINS(err.message, "token");

    REQUIRE_OK(dw_settings_load(&(dw_serve_options){0}, &settings, &err), &err);
    dw_listener from_systemd = {-1, DW_REACH_NETWORK, "[::]:7474"};
    CHECK_INT(dw_listeners_check(&(dw_listeners){&from_systemd, 1}, settings->config, &err),
              DW_INVALID);
}
