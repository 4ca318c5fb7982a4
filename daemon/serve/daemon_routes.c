/* The routes that concern the daemon as a whole. */
#include "answers.h"

#include "connections.h"
#include "metrics.h"
#include "page.h"
#include "table_gauges.h"

static json_t *describe_table(dw_served *served)
{
    dw_table_summary summary = dw_table_summarize(served->table);
    dw_cleanup(dw_findings_free) dw_findings findings = {0};
    return json_pack("{s:o, s:o, s:s, s:o?, s:I, s:I}", "name",
                     dw_json_text(dw_str_of(served->name)), "location",
                     dw_json_text(dw_str_of(dw_served_location(served))), "health",
                     dw_served_findings(served, &findings), "version",
                     summary.version < 0 ? NULL : json_integer(summary.version), "num_files",
                     (json_int_t)summary.num_files, "size_bytes", (json_int_t)summary.size_bytes);
}

static json_t *describe_roots(const dw_settings *settings, const dw_config_token *token)
{
    json_t *roots = json_array();
    for (size_t i = 0; i < settings->config->roots.count; i++) {
        const dw_config_table *root = &settings->config->roots.items[i];
        dw_cleanup(dw_store_closep) dw_store *store = NULL;
        dw_error err = {0};
        if (dw_access_may_cover_prefix(token, root->name) &&
            dw_catalog_open_store(settings, root, NULL, &store, &err) == DW_OK)
            json_array_append_new(roots, json_pack("{s:o, s:o}", "prefix",
                                                   dw_json_text(dw_str_of(root->name)), "location",
                                                   dw_json_text(dw_str_of(store->uri))));
    }
    return roots;
}

void dw_answer_tables(dw_admission *admission, dw_server_response *response)
{
    dw_cleanup(dw_served_list_free) dw_served_list tables = {0};
    dw_visible_tables(admission, &tables);
    json_t *list = json_array();
    for (size_t i = 0; i < tables.count; i++)
        json_array_append_new(list, describe_table(tables.items[i]));
    dw_json_auto *reply = json_pack("{s:o, s:o, s:b}", "tables", list, "roots",
                                    describe_roots(admission->settings, admission->token),
                                    "dry_run", admission->settings->config->dry_run);
    dw_respond_json(response, 200, reply);
}

static const char *table_of(const json_t *job)
{
    return json_string_value(json_object_get(job, "table"));
}

static json_t *visible_jobs(const dw_admission *admission)
{
    json_t *jobs = dw_jobs_list(admission->service->jobs);
    for (size_t i = json_array_size(jobs); i-- > 0;)
        if (!dw_access_covers(admission->token, table_of(json_array_get(jobs, i))))
            json_array_remove(jobs, i);
    return jobs;
}

void dw_answer_jobs(dw_admission *admission, dw_server_response *response)
{
    dw_json_auto *reply = json_pack("{s:o}", "jobs", visible_jobs(admission));
    dw_respond_json(response, 200, reply);
}

static dw_code find_job(const dw_admission *admission, json_t **job, dw_error *err)
{
    const char *id = admission->subject.data;
    *job = dw_jobs_describe(admission->service->jobs, id);
    if (*job && dw_access_covers(admission->token, table_of(*job)))
        return DW_OK;
    dw_error_set(err, DW_NOT_FOUND, "unknown_job", "there is no job \"%.100s\"", id);
    return dw_error_hint(err, "a restart forgets jobs; send the request again, and it resumes");
}

static dw_code cancel_job(const dw_admission *admission, json_t **job, dw_error *err)
{
    DW_TRY(dw_access_check(admission->token, table_of(*job), DW_ADMINISTERS, err));
    dw_jobs_cancel(admission->service->jobs, admission->subject.data);
    json_decref(*job);
    return find_job(admission, job, err);
}

void dw_answer_job(dw_admission *admission, dw_server_response *response)
{
    dw_json_auto *job = NULL;
    dw_error err = {0};
    dw_code code = find_job(admission, &job, &err);
    if (code == DW_OK && dw_is_delete(admission->request))
        code = cancel_job(admission, &job, &err);
    if (code == DW_OK)
        dw_respond_json(response, 200, job);
    else
        dw_respond_error(response, 0, &err);
}

static void answer_probe(bool passes, const char *id, const char *why_not,
                         dw_server_response *response)
{
    if (passes) {
        dw_json_auto *reply = json_pack("{s:s}", "status", "ok");
        dw_respond_json(response, 200, reply);
        return;
    }
    dw_error err;
    dw_error_set(&err, DW_BUSY, id, "%s", why_not);
    dw_error_hint(&err, "ask again shortly");
    dw_respond_error(response, 503, &err);
}

void dw_answer_health(dw_admission *admission, dw_server_response *response)
{
    answer_probe(dw_watcher_is_alive(admission->service->watcher), "watcher_stuck",
                 "the watcher has stopped making its rounds", response);
}

void dw_answer_readiness(dw_admission *admission, dw_server_response *response)
{
    answer_probe(dw_watcher_is_ready(admission->service->watcher), "starting",
                 "tables are still loading", response);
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
    dw_table_gauges_write(out, &tables);
    dw_metrics_put_gauge(out, "connections", "Open client connections.",
                         (double)dw_connections_count());
    dw_metrics_put_gauge(out, "jobs_active", "Jobs that are queued or running.",
                         (double)dw_jobs_active(admission->service->jobs));
    dw_metrics_put_gauge(out, "dry_run", "1 if every write is a dry run.",
                         admission->settings->config->dry_run);
    dw_metrics_put_gauge(out, "config_reload_ok", "0 if the last reload was refused.",
                         !admission->service->reload_failed);
    response->status = 200;
    response->content_type = "text/plain; version=0.0.4; charset=utf-8";
}

void dw_answer_page(dw_admission *admission, dw_server_response *response)
{
    dw_cleanup(dw_served_list_free) dw_served_list tables = {0};
    dw_visible_tables(admission, &tables);
    dw_json_auto *jobs = visible_jobs(admission);
    dw_status_page_write(&response->body, &tables, jobs, admission->settings->config->dry_run);
    response->status = 200;
    response->content_type = "text/html; charset=utf-8";
    dw_respond_header(response, "Content-Security-Policy",
                      "default-src 'none'; style-src 'unsafe-inline'; img-src data:; "
                      "base-uri 'none'; form-action 'none'; frame-ancestors 'none'");
}
