/* The lists of tables and jobs, and the health checks. */
#include "api/members.h"
#include "serve/http/routes.h"

void dw_visible_tables(const dw_admission *admission, dw_served_list *out)
{
    dw_registry_list(admission->daemon->registry, out);
    size_t kept = 0;
    for (size_t i = 0; i < out->count; i++) {
        if (dw_access_covers(admission->token, out->items[i]->name))
            out->items[kept++] = out->items[i];
        else
            dw_served_releasep(&out->items[i]);
    }
    out->count = kept;
}

json_t *dw_visible_jobs(const dw_admission *admission)
{
    json_t *jobs = dw_jobs_list(admission->daemon->jobs);
    for (size_t i = json_array_size(jobs); i-- > 0;)
        if (!dw_access_covers(admission->token, dw_text_at(json_array_get(jobs, i), "table")))
            json_array_remove(jobs, i);
    return jobs;
}

static json_t *describe_table(dw_served *served)
{
    dw_table_summary summary = dw_table_summarize(served->table);
    dw_cleanup(dw_findings_free) dw_findings findings = {0};
    json_t *table =
        json_pack("{s:o, s:o, s:s, s:o?, s:I, s:I}", "name", dw_json_text(dw_str_of(served->name)),
                  "location", dw_json_text(dw_str_of(dw_served_location(served))), "health",
                  dw_served_findings(served, &findings), "version",
                  summary.version < 0 ? NULL : json_integer(summary.version), "num_files",
                  (json_int_t)summary.num_files, "size_bytes", (json_int_t)summary.size_bytes);
    json_object_update_new(table, dw_served_describe_health(served));
    return table;
}

static json_t *describe_roots(const dw_settings *settings, const dw_config_token *token)
{
    json_t *roots = json_array();
    for (size_t i = 0; i < settings->config->roots.count; i++) {
        const dw_config_table *root = &settings->config->roots.items[i];
        dw_cleanup(dw_store_closep) dw_store *store = NULL;
        dw_error err = {0};
        if (dw_access_may_cover_prefix(token, root->name) &&
            dw_registry_open_store(settings, root, NULL, &store, &err) == DW_OK)
            json_array_append_new(roots, json_pack("{s:o, s:o}", "prefix",
                                                   dw_json_text(dw_str_of(root->name)), "location",
                                                   dw_json_text(dw_str_of(store->uri))));
    }
    return roots;
}

/* A new {"health", "problems"}. */
static json_t *describe_health(const dw_admission *admission)
{
    json_t *problems = dw_daemon_problems(admission->daemon, admission->token);
    return json_pack("{s:s, s:o}", "health", dw_daemon_health(admission->daemon, problems),
                     "problems", problems);
}

void dw_answer_problems(dw_admission *admission, dw_server_response *response)
{
    dw_json_auto *reply = describe_health(admission);
    json_object_set_new(reply, "refusals", dw_daemon_refusals(admission->token));
    dw_respond_json(response, 200, reply);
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
    json_object_update_new(reply, describe_health(admission));
    dw_respond_json(response, 200, reply);
}

void dw_answer_jobs(dw_admission *admission, dw_server_response *response)
{
    dw_json_auto *reply = json_pack("{s:o}", "jobs", dw_visible_jobs(admission));
    dw_respond_json(response, 200, reply);
}

static dw_code find_job(const dw_admission *admission, json_t **job, dw_error *err)
{
    const char *id = admission->subject.data;
    *job = dw_jobs_describe(admission->daemon->jobs, id);
    if (*job && dw_access_covers(admission->token, dw_text_at(*job, "table")))
        return DW_OK;
    dw_error_set(err, DW_ERR_UNKNOWN_JOB, "there is no job \"%.100s\"", id);
    return dw_error_hint(err, "a restart forgets jobs; send the request again, and it resumes");
}

static dw_code cancel_job(const dw_admission *admission, json_t **job, dw_error *err)
{
    DW_TRY(dw_access_check(admission->token, dw_text_at(*job, "table"), DW_ROLE_ADMIN, err));
    dw_jobs_cancel(admission->daemon->jobs, admission->subject.data);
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
        dw_refuse(admission, 0, &err, response);
}

/* No problem fails a probe: a restart mends none of them, and the other tables still need the
 * daemon. A probe needs no token, so it tells only their kinds. */
static void answer_health_check(const dw_daemon *daemon, bool passes, dw_error_row row,
                                const char *why_not, dw_server_response *response)
{
    if (passes) {
        dw_json_auto *problems = dw_daemon_problems(daemon, NULL);
        dw_json_auto *reply =
            json_pack("{s:s, s:s, s:o}", "status", "ok", "health",
                      dw_daemon_health(daemon, problems), "problems", dw_problem_kinds(problems));
        dw_respond_json(response, 200, reply);
        return;
    }
    dw_error err;
    dw_error_set(&err, row, "%s", why_not);
    dw_error_hint(&err, "ask again shortly");
    dw_respond_error(response, 503, &err);
}

void dw_answer_health(dw_admission *admission, dw_server_response *response)
{
    answer_health_check(admission->daemon, dw_watcher_is_alive(admission->daemon->watcher),
                        DW_ERR_WATCHER_STUCK, "the watcher has stopped making its rounds",
                        response);
}

void dw_answer_readiness(dw_admission *admission, dw_server_response *response)
{
    answer_health_check(admission->daemon, dw_watcher_is_ready(admission->daemon->watcher),
                        DW_ERR_STARTING, "tables are still loading", response);
}
