/* The routes below /v1/tables/{name}. */
#include "api/members.h"
#include "dw/limits.h"
#include "dw/system.h"
#include "dw/text.h"
#include "serve/common/journal.h"
#include "serve/common/metrics.h"
#include "serve/http/routes.h"
#include "serve/tables/roots.h"

static const char *caller_of(const dw_admission *admission)
{
    return admission->token ? admission->token->name : NULL;
}

static dw_code hint_at_table(const dw_admission *admission, dw_error *err)
{
    dw_cleanup(dw_served_list_free) dw_served_list tables = {0};
    dw_visible_tables(admission, &tables);
    dw_suggestion suggestion = {.word = admission->subject.data};
    for (size_t i = 0; i < tables.count; i++)
        dw_suggest(&suggestion, tables.items[i]->name);
    if (suggestion.best)
        return dw_error_hint(err, "did you mean \"%s\"?", suggestion.best);
    return dw_error_hint(err, "GET /v1/tables lists the tables that this daemon serves");
}

/* *is_listed is false for a table below a root that no search has found yet. */
static dw_code find_table(const dw_admission *admission, bool to_create, dw_served **out,
                          bool *is_listed, dw_error *err)
{
    *out = dw_registry_find(admission->daemon->registry, admission->subject.data);
    *is_listed = *out != NULL;
    if (*out)
        return DW_OK;
    dw_code code = dw_roots_open(admission->settings, admission->subject.data, to_create, out, err);
    /* A second name would be a way around the tokens and the policy of the first. */
    if (code == DW_OK && dw_registry_names_table(admission->daemon->registry, *out)) {
        dw_served_releasep(out);
        code = dw_fail(err, DW_ERR_UNKNOWN_TABLE, "there is no table \"%.200s\"",
                       admission->subject.data);
    }
    if (code == DW_OK && !to_create) {
        dw_root_adopt(admission->daemon->registry, admission->settings, *out);
        *is_listed = true;
    }
    return code == DW_NOT_FOUND ? hint_at_table(admission, err) : code;
}

void dw_answer_findings(dw_admission *admission, dw_server_response *response)
{
    dw_cleanup(dw_served_releasep) dw_served *served = NULL;
    dw_error err = {0};
    bool is_listed;
    if (find_table(admission, false, &served, &is_listed, &err) != DW_OK) {
        dw_respond_error(response, 0, &err);
        return;
    }
    if (dw_is_delete(admission->request)) {
        dw_served_dismiss(served);
        dw_journal_fields fields = {.table = served->name,
                                    .caller = caller_of(admission),
                                    .peer = admission->request->peer};
        dw_journal(LOG_NOTICE, &fields, "findings on past commits were dismissed");
    }
    dw_cleanup(dw_findings_free) dw_findings findings = {0};
    const char *health = dw_served_findings(served, &findings);
    dw_json_auto *reply =
        json_pack("{s:s, s:o}", "health", health, "findings", dw_findings_to_json(&findings));
    dw_respond_json(response, 200, reply);
}

/* Parsed JSON can take a hundred times the memory of its text, so values are counted first. */
static bool has_too_many_values(dw_str json)
{
    size_t count = 0;
    for (size_t i = 0; i < json.size && count <= DW_MAX_ARGUMENT_VALUES; i++)
        count += json.data[i] == ',' || json.data[i] == '{' || json.data[i] == '[';
    return count > DW_MAX_ARGUMENT_VALUES;
}

static dw_code parse_body(dw_str body, json_t **out, dw_error *err)
{
    if (has_too_many_values(body)) {
        dw_error_set(err, DW_ERR_BODY_TOO_LARGE, "a JSON body may have at most %d values",
                     DW_MAX_ARGUMENT_VALUES);
        return dw_error_hint(err, "split the request");
    }
    dw_cleanup(dw_buf_free) dw_buf text = {0};
    DW_TRY(dw_decode_saved_utf8(body, &text, err));
    if (dw_json_is_too_deep(dw_buf_str(&text))) {
        dw_error_set(err, DW_ERR_BAD_JSON, "the body is " DW_JSON_TOO_DEEP, DW_MAX_JSON_DEPTH);
        return dw_error_hint(err, "send one object, and check the brackets");
    }
    json_error_t fault = {0};
    dw_json_auto *object = dw_trim(dw_buf_str(&text)).size == 0
                               ? json_object()
                               : json_loadb(text.data, text.size, JSON_REJECT_DUPLICATES, &fault);
    if (json_is_object(object)) {
        *out = json_incref(object);
        return DW_OK;
    }
    if (object)
        dw_error_set(err, DW_ERR_BAD_JSON, "the body is not a JSON object");
    else
        dw_error_set(err, DW_ERR_BAD_JSON, "the body is not JSON: line %d, column %d: %s",
                     fault.line, fault.column, fault.text);
    return dw_error_hint(err, "send one object, with its keys and strings in double quotes");
}

static dw_code add_verbatim_version(json_t *arguments, int64_t version, dw_error *err)
{
    if (json_object_get(arguments, "read_version") || json_object_get(arguments, "verbatim")) {
        dw_error_set(err, DW_ERR_UNKNOWN_ARGUMENT, "the path already says where this goes");
        return dw_error_hint(err, "leave out read_version and verbatim");
    }
    json_object_set_new(arguments, "verbatim", json_true());
    json_object_set_new(arguments, "read_version", json_integer(version - 1));
    return DW_OK;
}

static dw_code read_arguments(const dw_admission *admission, json_t **out, dw_error *err)
{
    const dw_server_request *request = admission->request;
    const dw_operation *operation = admission->operation;
    if (operation->takes_body)
        *out = json_object();
    else
        DW_TRY(parse_body(dw_buf_str(&request->body), out, err));
    for (size_t i = 0; i < request->query.count; i++)
        DW_TRY(dw_arguments_add_text(*out, operation->options, request->query.items[i].key,
                                     request->query.items[i].value, err));
    if (admission->version >= 0)
        DW_TRY(add_verbatim_version(*out, admission->version, err));
    return dw_operation_check(operation, *out, err);
}

static dw_code read_call(const dw_admission *admission, const json_t *arguments, dw_call *out,
                         dw_error *err)
{
    /* Checked here, under a code of its own, because reads and jobs pass no key to a commit. */
    const char *key = admission->request->idempotency_key;
    if (key && !dw_idempotency_key_is_well_formed(dw_str_of(key))) {
        dw_error_set(err, DW_ERR_BAD_IDEMPOTENCY_KEY, "an Idempotency-Key is 1 to %d bytes of text",
                     DW_MAX_KEY_BYTES);
        return dw_error_hint(err, "a UUID serves well");
    }
    const dw_config_token *token = admission->token;
    *out = (dw_call){.caller = caller_of(admission),
                     .idempotency_key = key,
                     .append_only = token && token->role < DW_ROLE_ADMIN,
                     .may_evolve = token && token->role == DW_ROLE_EVOLVE,
                     .dry_run = admission->settings->config->dry_run ||
                                json_is_true(json_object_get(arguments, "dry_run"))};
    return DW_OK;
}

static bool creates_table(const dw_operation *operation, const json_t *arguments)
{
    return operation->creates_table ||
           json_integer_value(json_object_get(arguments, "read_version")) == -1;
}

static dw_code start_job(const dw_admission *admission, dw_served *served,
                         const dw_request *request, dw_server_response *response, dw_error *err)
{
    dw_json_auto *job = NULL;
    DW_TRY(dw_jobs_start(admission->daemon->jobs, served, admission->operation, &request->call,
                         request->arguments, &job, err));
    dw_respond_header(response, "Location", "/v1/jobs/%s",
                      json_string_value(json_object_get(job, "id")));
    dw_respond_json(response, 202, job);
    return DW_OK;
}

static void log_write(const dw_admission *admission, const json_t *reply)
{
    const dw_asker asker = dw_asker_of(admission);
    dw_journal_outcome(&asker, admission->operation->name, reply);
    dw_note_refusal(admission, reply);
}

/* `version` is the newest that was known when the audit began. */
static void note_deep_audit(dw_served *served, const dw_request *request, const json_t *reply,
                            int64_t version)
{
    dw_cleanup(dw_findings_free) dw_findings found = {0};
    size_t index;
    json_t *each;
    json_array_foreach (json_object_get(reply, "findings"), index, each) {
        const json_t *at = json_object_get(each, "version");
        dw_finding finding = {.code = dw_text_at(each, "code"),
                              .severity = dw_severity_of(each),
                              .message = dw_text_at(each, "message"),
                              .hint = dw_text_at(each, "hint"),
                              .version = json_is_integer(at) ? json_integer_value(at) : -1,
                              .column = json_string_value(json_object_get(each, "column"))};
        dw_findings_add(&found, &finding);
    }
    dw_served_note_deep_audit(served, &found, version,
                              dw_integer_at(request->arguments, "since") == 0);
}

static bool is_deep_audit(const dw_operation *operation, const dw_request *request)
{
    return strcmp(operation->name, "audit") == 0 &&
           json_is_true(json_object_get(request->arguments, "deep"));
}

/* The watcher may not have read the commit that mended the table yet. */
static int64_t newest_version(dw_served *served)
{
    dw_error ignored; /* the audit meets the same failure */
    return dw_table_refresh(served->table, &ignored) == DW_OK
               ? dw_table_summarize(served->table).version
               : -1;
}

static void run_now(const dw_admission *admission, dw_served *served, const dw_request *request,
                    dw_server_response *response)
{
    const dw_operation *operation = admission->operation;
    int64_t started = dw_monotonic_us();
    dw_json_auto *reply = NULL;
    int64_t audited_version = is_deep_audit(operation, request) ? newest_version(served) : -1;
    dw_code code = dw_operation_run(operation, request, &reply);
    if (code == DW_OK && audited_version >= 0)
        note_deep_audit(served, request, reply, audited_version);
    if (operation->role != DW_ROLE_READ) {
        dw_metrics_count_write(served->name, reply, dw_monotonic_us() - started);
        log_write(admission, reply);
        if (request->call.dry_run)
            dw_respond_header(response, "Deltawarden-Dry-Run", "true");
        else
            dw_served_note_write(served, reply);
    }
    /* A LogStore takes 200 to mean that its commit was written. If the daemon's configuration made
     * the request a dry run, answer 202 instead. */
    bool is_imposed = admission->version >= 0 && request->call.dry_run &&
                      !json_is_true(json_object_get(request->arguments, "dry_run"));
    if (code == DW_OK)
        dw_respond_json(response, is_imposed ? 202 : 200, reply);
    else
        dw_respond_problem(response, reply);
}

static dw_code perform(const dw_admission *admission, dw_server_response *response, dw_error *err)
{
    dw_json_auto *arguments = NULL;
    DW_TRY(read_arguments(admission, &arguments, err));
    dw_request request = {.arguments = arguments, .body = dw_buf_str(&admission->request->body)};
    DW_TRY(read_call(admission, arguments, &request.call, err));

    dw_cleanup(dw_served_releasep) dw_served *served = NULL;
    bool is_listed;
    DW_TRY(find_table(admission, creates_table(admission->operation, arguments), &served,
                      &is_listed, err));
    dw_policy policy = dw_served_policy(served);
    request.table = served->table;
    request.policy = &policy;
    if (admission->operation->is_job && !request.call.dry_run)
        return start_job(admission, served, &request, response, err);
    run_now(admission, served, &request, response);
    if (!is_listed && dw_table_summarize(served->table).version >= 0)
        dw_root_adopt(admission->daemon->registry, admission->settings, served);
    return DW_OK;
}

void dw_answer_operation(dw_admission *admission, dw_server_response *response)
{
    dw_error err = {0};
    if (perform(admission, response, &err) == DW_OK)
        return;
    dw_json_auto *problem = dw_problem(&err, NULL);
    if (admission->operation->role != DW_ROLE_READ)
        log_write(admission, problem);
    dw_respond_problem(response, problem);
}
