/* GET /metrics: the counts of the process, and gauges that are read from each table on request. */
#include "dw/system.h"
#include "dw/text.h"
#include "serve/common/metrics.h"
#include "serve/http/connections.h"
#include "serve/http/routes.h"

#include <inttypes.h>

enum {
    UP,
    WRITABLE,
    CHECKED,
    FAILED_JOBS,
    VERSION,
    FILES,
    BYTES,
    QUEUE,
    BACKLOG_FILES,
    BACKLOG_BYTES,
    SILENCE,
    GAUGE_COUNT
};

static const char *const gauges[GAUGE_COUNT][2] = {
    [UP] = {"table_up", "1 if the table's log could be read at the last look."},
    [WRITABLE] = {"table_writable", "0 if the store denies writes, or the last one failed there."},
    [CHECKED] = {"table_checked",
                 "0 if the last spot check of the table's files could not finish."},
    [FAILED_JOBS] = {"jobs_failed", "Operations whose last job failed."},
    [VERSION] = {"table_version", "The newest version known, or -1."},
    [FILES] = {"table_files", "Live data files."},
    [BYTES] = {"table_size_bytes", "Size of the live data files."},
    [QUEUE] = {"queue_depth", "Appends that wait for a commit."},
    [BACKLOG_FILES] = {"rewrite_pending_files", "Live files narrower than the schema."},
    [BACKLOG_BYTES] = {"rewrite_pending_bytes", "Size of the live files narrower than the schema."},
    [SILENCE] = {"watcher_silence_seconds", "Time since the watcher last read the table's log."},
};

enum {
    AUTO_JOB_SUCCESS,
    AUTO_JOB_FAILING,
    AUTO_JOB_GAUGE_COUNT
};

static const char *const auto_job_gauges[AUTO_JOB_GAUGE_COUNT][2] = {
    [AUTO_JOB_SUCCESS] = {"policy_last_success_timestamp_seconds",
                          "When an automatic policy last ran to its end, or 0."},
    [AUTO_JOB_FAILING] = {"policy_failing", "1 if an automatic policy's last run failed."},
};

typedef struct {
    int64_t values[GAUGE_COUNT];
    size_t findings[DW_ERROR + 1];
    bool has_auto_job[DW_AUTO_JOB_COUNT];
    int64_t auto_job_values[AUTO_JOB_GAUGE_COUNT][DW_AUTO_JOB_COUNT];
} table_sample;

static table_sample sample_table(dw_served *served)
{
    dw_table_summary summary = dw_table_summarize(served->table);
    table_sample sample = {.values = {[VERSION] = summary.version,
                                      [FILES] = summary.num_files,
                                      [BYTES] = summary.size_bytes,
                                      [QUEUE] = (int64_t)summary.queued_appends}};
    dw_cleanup(dw_findings_free) dw_findings findings = {0};
    dw_served_findings(served, &findings);
    for (int severity = DW_NOTE; severity <= DW_ERROR; severity++)
        sample.findings[severity] = dw_findings_count(&findings, (dw_severity)severity);

    pthread_mutex_lock(&served->lock);
    int64_t read_us = served->watch.last_success_us;
    sample.values[UP] = read_us > 0 && !dw_findings_first_error(&served->health.failure);
    sample.values[WRITABLE] = served->health.unwritable.list.count == 0;
    sample.values[CHECKED] = served->health.unchecked.list.count == 0;
    sample.values[FAILED_JOBS] = (int64_t)served->health.failed_jobs.count;
    sample.values[BACKLOG_FILES] = served->backlog.files;
    sample.values[BACKLOG_BYTES] = served->backlog.bytes;
    sample.values[SILENCE] =
        (dw_monotonic_us() - (read_us ? read_us : served->opened_us)) / 1000000;
    for (dw_auto_job auto_job = 0; auto_job < DW_AUTO_JOB_COUNT; auto_job++) {
        const dw_auto_job_state *state = &served->maintenance.auto_jobs[auto_job];
        sample.has_auto_job[auto_job] = served->policy.auto_jobs[auto_job];
        sample.auto_job_values[AUTO_JOB_SUCCESS][auto_job] = state->succeeded_ms / 1000;
        sample.auto_job_values[AUTO_JOB_FAILING][auto_job] = *state->failure != '\0';
    }
    pthread_mutex_unlock(&served->lock);
    return sample;
}

static void put_auto_job_gauge(dw_buf *out, size_t gauge, const dw_served_list *tables,
                               const table_sample *samples)
{
    dw_metrics_put_heading(out, auto_job_gauges[gauge][0], "gauge", auto_job_gauges[gauge][1]);
    for (size_t i = 0; i < tables->count; i++) {
        for (dw_auto_job auto_job = 0; auto_job < DW_AUTO_JOB_COUNT; auto_job++) {
            if (!samples[i].has_auto_job[auto_job])
                continue;
            dw_metrics_put_table_series(out, auto_job_gauges[gauge][0], tables->items[i]->name);
            dw_buf_printf(out, ",policy=\"%s\"} %" PRId64 "\n", dw_auto_job_key(auto_job),
                          samples[i].auto_job_values[gauge][auto_job]);
        }
    }
}

static void put_table_gauges(dw_buf *out, const dw_served_list *tables)
{
    dw_cleanup(dw_freep) table_sample *samples = dw_alloc(tables->count + 1, sizeof *samples);
    for (size_t i = 0; i < tables->count; i++)
        samples[i] = sample_table(tables->items[i]);
    for (size_t gauge = 0; gauge < GAUGE_COUNT; gauge++) {
        dw_metrics_put_heading(out, gauges[gauge][0], "gauge", gauges[gauge][1]);
        for (size_t i = 0; i < tables->count; i++) {
            dw_metrics_put_table_series(out, gauges[gauge][0], tables->items[i]->name);
            dw_buf_printf(out, "} %" PRId64 "\n", samples[i].values[gauge]);
        }
    }
    for (size_t gauge = 0; gauge < AUTO_JOB_GAUGE_COUNT; gauge++)
        put_auto_job_gauge(out, gauge, tables, samples);
    dw_metrics_put_heading(out, "findings", "gauge", "Current findings by severity.");
    for (size_t i = 0; i < tables->count; i++) {
        for (int severity = DW_NOTE; severity <= DW_ERROR; severity++) {
            dw_metrics_put_table_series(out, "findings", tables->items[i]->name);
            dw_buf_printf(out, ",severity=\"%s\"} %zu\n", dw_severity_name((dw_severity)severity),
                          samples[i].findings[severity]);
        }
    }
}

/* Two roots may share a location or a prefix, so it takes both to tell their series apart. */
static void put_root_gauges(dw_buf *out, const dw_admission *admission)
{
    const dw_config *config = admission->settings->config;
    dw_cleanup(dw_map_free) dw_map written = {0};
    dw_metrics_put_heading(out, "root_up", "gauge", "1 if all of the root could be searched.");
    for (size_t i = 0; i < config->roots.count; i++) {
        const dw_config_table *root = &config->roots.items[i];
        dw_root_state state = dw_registry_root_state(admission->daemon->registry, root);
        if (!state.was_searched || !dw_access_may_cover_prefix(admission->token, root->name))
            continue;
        dw_cleanup(dw_buf_free) dw_buf series = {0}, prefix = {0};
        dw_metrics_put_series(&series, "root_up", "root", state.location);
        dw_put_printable(&prefix, dw_str_of(root->name));
        dw_buf_puts(&series, ",prefix=");
        dw_json_quote(&series, dw_buf_str(&prefix));
        bool is_first = false;
        dw_map_put(&written, dw_buf_str(&series), &is_first);
        if (is_first)
            dw_buf_printf(out, "%s} %d\n", dw_buf_cstr(&series), state.failure.code == DW_OK);
    }
}

void dw_answer_metrics(dw_admission *admission, dw_server_response *response)
{
    dw_cleanup(dw_served_list_free) dw_served_list tables = {0};
    dw_visible_tables(admission, &tables);
    dw_cleanup(dw_map_free) dw_map names = {0};
    for (size_t i = 0; i < tables.count; i++)
        dw_map_put(&names, dw_str_of(tables.items[i]->name), NULL);
    dw_buf *out = &response->body;
    dw_metrics_write(out, &names);
    put_table_gauges(out, &tables);
    put_root_gauges(out, admission);
    dw_metrics_put_gauge(out, "connections", "Open client connections.",
                         (double)dw_connections_count());
    dw_metrics_put_gauge(out, "jobs_active", "Jobs that are queued or running.",
                         (double)dw_jobs_active(admission->daemon->jobs));
    dw_metrics_put_gauge(out, "dry_run", "1 if every write is a dry run.",
                         admission->settings->config->dry_run);
    dw_metrics_put_gauge(out, "config_reload_ok", "0 if the last reload was refused.",
                         dw_registry_reload_failure(admission->daemon->registry).code == DW_OK);
    response->status = 200;
    response->content_type = "text/plain; version=0.0.4; charset=utf-8";
}
