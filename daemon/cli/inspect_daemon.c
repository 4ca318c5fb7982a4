/* `tables`, `jobs` and `findings`: what a running daemon knows. None of them reads a table. */
#include "cli/client.h"
#include "cli/commands.h"

static dw_code open_client(const dw_invocation *in, dw_client **out, dw_error *err)
{
    if (dw_option_value(in, "server"))
        return dw_client_open(in, out, err);
    dw_error_set(err, DW_ERR_USAGE, "%s asks a running daemon, and needs --server",
                 in->command->name);
    return dw_error_hint(err,
                         "add --server http://127.0.0.1:7474, or the address of yours; without "
                         "a daemon, `deltawarden audit FOLDER --recursive` checks tables");
}

/* Sends `method` to the path that is made of `before`, the encoded `name` and `after`. */
static dw_code ask(const dw_client *client, const char *method, const char *before,
                   const char *name, const char *after, json_t **reply)
{
    dw_cleanup(dw_buf_free) dw_buf target = {0};
    dw_buf_puts(&target, before);
    dw_percent_encode(&target, dw_str_of(name), "");
    dw_buf_puts(&target, after);
    dw_client_request request = {.method = method, .target = dw_buf_cstr(&target)};
    return dw_client_send(client, &request, reply);
}

/* Removes the objects whose `key` starts with none of the prefixes, if there are any. */
static void keep_matching(json_t *list, const char *key, const dw_words *prefixes)
{
    for (size_t i = json_array_size(list); i-- > 0;)
        if (!dw_matches_prefixes(dw_text_at(json_array_get(list, i), key), prefixes))
            json_array_remove(list, i);
}

dw_code dw_command_tables(const dw_invocation *in, dw_command_result *answer, dw_error *err)
{
    dw_cleanup(dw_client_closep) dw_client *client = NULL;
    DW_TRY(open_client(in, &client, err));
    DW_TRY(ask(client, "GET", "/v1/tables", "", "", &answer->reply));
    keep_matching(json_object_get(answer->reply, "tables"), "name", &in->operands);
    return DW_OK;
}

dw_code dw_command_jobs(const dw_invocation *in, dw_command_result *answer, dw_error *err)
{
    const char *id = dw_option_value(in, "cancel");
    if (id && in->operands.count > 0)
        return dw_fail_usage(in, err, "--cancel takes a job's id, and no PREFIX");
    dw_cleanup(dw_client_closep) dw_client *client = NULL;
    DW_TRY(open_client(in, &client, err));
    if (id) {
        DW_TRY(ask(client, "DELETE", "/v1/jobs/", id, "", &answer->reply));
        answer->reply = json_pack("{s:[o]}", "jobs", answer->reply);
        return DW_OK;
    }
    DW_TRY(ask(client, "GET", "/v1/jobs", "", "", &answer->reply));
    keep_matching(json_object_get(answer->reply, "jobs"), "table", &in->operands);
    return DW_OK;
}

/* Appends {"table", "health", "findings"} to `entries`, or else sets *problem. */
static dw_code add_findings_of(const dw_client *client, const char *method, const char *name,
                               json_t *entries, json_t **problem)
{
    json_t *reply = NULL;
    dw_code code = ask(client, method, "/v1/tables/", name, "/findings", &reply);
    if (code != DW_OK) {
        *problem = reply;
        return code;
    }
    json_t *entry = json_pack("{s:o}", "table", dw_json_text(dw_str_of(name)));
    json_object_update_new(entry, reply);
    json_array_append_new(entries, entry);
    return DW_OK;
}

/* One request for each table that is not healthy, so that a sound lake costs none. */
static dw_code add_unhealthy(const dw_client *client, const json_t *tables, json_t *entries,
                             json_t **problem)
{
    for (size_t i = 0; i < json_array_size(tables); i++) {
        const json_t *table = json_array_get(tables, i);
        if (strcmp(dw_text_at(table, "health"), "ok") == 0)
            continue;
        dw_code code = add_findings_of(client, "GET", dw_text_at(table, "name"), entries, problem);
        if (code == DW_OK)
            continue;
        if (code != DW_NOT_FOUND) /* else it was dropped since the listing */
            return code;
        json_decref(*problem);
        *problem = NULL;
    }
    return DW_OK;
}

dw_code dw_command_findings(const dw_invocation *in, dw_command_result *answer, dw_error *err)
{
    bool dismisses = dw_option_value(in, "dismiss");
    if (dismisses && in->operands.count == 0)
        return dw_fail_usage(in, err, "--dismiss needs a TABLE");
    dw_cleanup(dw_client_closep) dw_client *client = NULL;
    DW_TRY(open_client(in, &client, err));
    DW_TRY(ask(client, "GET", "/v1/tables", "", "", &answer->reply));
    dw_json_auto *listing = answer->reply;
    answer->reply = NULL;

    dw_json_auto *entries = json_array();
    if (in->operands.count == 0)
        DW_TRY(add_unhealthy(client, json_object_get(listing, "tables"), entries, &answer->reply));
    for (size_t i = 0; i < in->operands.count; i++)
        DW_TRY(add_findings_of(client, dismisses ? "DELETE" : "GET", in->operands.items[i], entries,
                               &answer->reply));
    json_t *problems = json_object_get(listing, "problems");
    answer->reply = json_pack("{s:O, s:o}", "tables", entries, "problems",
                              problems ? json_incref(problems) : json_array());
    return DW_OK;
}
