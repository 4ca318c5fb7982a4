#include "serve/http/routes.h"

#include "api/members.h"
#include "dw/text.h"
#include "serve/common/metrics.h"
#include "serve/common/refusals.h"

#include <stdio.h>

#define TABLES "/v1/tables/"
#define JOBS "/v1/jobs/"

static const struct {
    const char *path;
    dw_answer_function answer;
} fixed_routes[] = {
    {.path = "/", .answer = dw_answer_page},
    {.path = "/healthz", .answer = dw_answer_health},
    {.path = "/readyz", .answer = dw_answer_readiness},
    {.path = "/metrics", .answer = dw_answer_metrics},
    {.path = "/v1/health", .answer = dw_answer_problems},
    {.path = "/v1/tables", .answer = dw_answer_tables},
    {.path = "/v1/jobs", .answer = dw_answer_jobs},
};

static const char *closest_fixed_route(const char *path)
{
    dw_suggestion suggestion = {.word = path};
    for (size_t i = 0; i < DW_COUNT(fixed_routes); i++)
        dw_suggest(&suggestion, fixed_routes[i].path);
    return suggestion.best;
}

static const char *closest_table_route(const char *route)
{
    dw_suggestion suggestion = {.word = route};
    dw_suggest(&suggestion, "/findings");
    for (const dw_operation *operation = dw_operations; operation->name; operation++)
        if (operation->method && *operation->route)
            dw_suggest(&suggestion, operation->route);
    return suggestion.best;
}

static dw_code no_route(const char *path, const char *closest, dw_error *err)
{
    dw_error_set(err, DW_ERR_UNKNOWN_ROUTE, "there is nothing at %.200s", path);
    if (closest)
        return dw_error_hint(err, "did you mean %s?", closest);
    return dw_error_hint(err,
                         "GET /v1/tables lists the tables; in a path, write a name's / as %%2F");
}

static dw_code decode_subject(dw_str encoded, dw_admission *out, dw_error *err)
{
    if (!dw_percent_decode(&out->subject, encoded) ||
        strlen(dw_buf_cstr(&out->subject)) != out->subject.size) {
        dw_error_set(err, DW_ERR_BAD_PATH, "the path holds a stray %% or a NUL");
        return dw_error_hint(err, "percent-encode the name");
    }
    return DW_OK;
}

static dw_code match_verbatim(const char *number, dw_admission *out, dw_error *err)
{
    if (!dw_parse_int(dw_str_of(number), &out->version) || out->version < 0) {
        out->version = -1;
        dw_error_set(err, DW_ERR_BAD_PATH, "\"%.100s\" is not a version", number);
        return dw_error_hint(err, "give a whole number, as in /log/12");
    }
    out->operation = dw_operation_find("commit");
    return DW_OK;
}

static dw_code match_table_route(const char *path, dw_admission *out, const char **methods,
                                 dw_error *err)
{
    dw_str name = {path + strlen(TABLES), strcspn(path + strlen(TABLES), "/")};
    const char *route = name.data + name.size;
    DW_TRY(decode_subject(name, out, err));
    out->answer = dw_answer_operation;
    if (strcmp(route, "/findings") == 0) {
        out->answer = dw_answer_findings;
        *methods = "GET, DELETE";
        return DW_OK;
    }
    if (dw_str_starts(dw_str_of(route), "/log/")) {
        *methods = "PUT";
        return match_verbatim(route + strlen("/log/"), out, err);
    }
    for (const dw_operation *operation = dw_operations; operation->name; operation++) {
        if (operation->method && strcmp(operation->route, route) == 0) {
            out->operation = operation;
            *methods = operation->method;
            return DW_OK;
        }
    }
    return no_route(path, closest_table_route(route), err);
}

/* *methods stays "GET" unless the path takes others. */
static dw_code match_path(const char *path, dw_admission *out, const char **methods, dw_error *err)
{
    for (size_t i = 0; i < DW_COUNT(fixed_routes); i++) {
        if (strcmp(fixed_routes[i].path, path) == 0) {
            out->answer = fixed_routes[i].answer;
            return DW_OK;
        }
    }
    if (dw_str_starts(dw_str_of(path), TABLES))
        return match_table_route(path, out, methods, err);
    if (!dw_str_starts(dw_str_of(path), JOBS))
        return no_route(path, closest_fixed_route(path), err);
    out->answer = dw_answer_job;
    *methods = "GET, DELETE";
    return decode_subject(dw_str_of(path + strlen(JOBS)), out, err);
}

/* `methods` holds one or two, spelled as in an Allow header. */
static bool is_method_allowed(const char *method, const char *methods)
{
    if (strcmp(method, "HEAD") == 0)
        method = "GET";
    const char *second = strchr(methods, ' ');
    return dw_str_is((dw_str){methods, strcspn(methods, ",")}, method) ||
           (second && strcmp(second + 1, method) == 0);
}

dw_asker dw_asker_of(const dw_admission *admission)
{
    bool names_table = admission->operation || admission->answer == dw_answer_findings;
    return (dw_asker){.caller = admission->token ? admission->token->name : NULL,
                      .peer = admission->request->peer,
                      .route = admission->route,
                      .table = names_table ? admission->subject.data : NULL};
}

void dw_note_refusal(const dw_admission *admission, const json_t *reply)
{
    const dw_asker asker = dw_asker_of(admission);
    if (dw_problem_code(reply) == DW_FORBIDDEN)
        dw_metrics_count_denial(dw_text_at(reply, "code"));
    dw_refusals_note(&asker, reply, dw_now_ms());
}

/* A browser always asks for the page without a token first, and for an icon after it. */
static bool is_routine(const dw_admission *admission, unsigned status)
{
    return status == 401 &&
           ((admission->answer == dw_answer_page && !admission->request->authorization) ||
            strcmp(admission->request->path, "/favicon.ico") == 0);
}

void dw_refuse(const dw_admission *admission, unsigned status, const dw_error *err,
               dw_server_response *response)
{
    dw_respond_error(response, status, err);
    if (err->code != DW_FORBIDDEN || is_routine(admission, status))
        return;
    const dw_asker asker = dw_asker_of(admission);
    dw_journal_fields fields = {.table = asker.table,
                                .caller = asker.caller,
                                .verdict = "forbidden",
                                .code = err->id,
                                .peer = asker.peer,
                                .route = asker.route};
    dw_journal(LOG_WARNING, &fields, "%s", err->message);
    dw_json_auto *problem = dw_problem(err, NULL);
    dw_note_refusal(admission, problem);
}

static bool refuse(const dw_admission *admission, unsigned status, const dw_error *err,
                   dw_server_response *response)
{
    dw_refuse(admission, status, err, response);
    return false;
}

static dw_code check_request(dw_admission *admission, dw_error *err)
{
    const dw_server_request *request = admission->request;
    if (admission->answer == dw_answer_findings)
        DW_TRY(dw_access_check(admission->token, admission->subject.data,
                               dw_is_delete(request) ? DW_ROLE_ADMIN : DW_ROLE_READ, err));
    if (admission->operation)
        return dw_access_check(admission->token, admission->subject.data,
                               admission->operation->role, err);
    /* Health checkers and scrapers may add parameters. Below /v1/ they are refused, so that a
     * DELETE with `dry_run` is not carried out for real. */
    if (request->query.count == 0 || !dw_str_starts(dw_str_of(request->path), "/v1/"))
        return DW_OK;
    dw_error_set(err, DW_ERR_UNKNOWN_ARGUMENT, "this route has no \"%.*s\"",
                 DW_STR_ARG(request->query.items[0].key));
    return dw_error_hint(err, "it takes no parameters");
}

bool dw_route(const dw_daemon *daemon, const dw_server_request *request, dw_admission *out,
              dw_server_response *response)
{
    *out = (dw_admission){.daemon = daemon,
                          .request = request,
                          .settings = dw_registry_settings(daemon->registry),
                          .version = -1};
    (void)snprintf(out->route, sizeof out->route, "%.20s %.200s", request->method, request->path);
    dw_cleanup(dw_freep) char *path = dw_strdup(request->path);
    if (strlen(path) > 1 && dw_str_ends(dw_str_of(path), "/"))
        path[strlen(path) - 1] = '\0';
    const char *methods = "GET";
    dw_error unmatched = {0}, err = {0};
    dw_code match = match_path(path, out, &methods, &unmatched);
    bool is_page = out->answer == dw_answer_page;
    bool is_health_check = out->answer == dw_answer_health || out->answer == dw_answer_readiness;

    if (dw_access_check_browser(out->settings->config, request, is_page, &err) != DW_OK)
        return refuse(out, 0, &err, response);
    if (!is_health_check && dw_access_identify(out->settings, request->authorization, is_page,
                                               &out->token, &err) != DW_OK) {
        dw_respond_header(response, "WWW-Authenticate", "%s realm=\"deltawarden\"",
                          is_page ? "Basic" : "Bearer");
        return refuse(out, 401, &err, response);
    }
    if (match != DW_OK)
        return refuse(out, 0, &unmatched, response);
    if (!is_method_allowed(request->method, methods)) {
        dw_error_set(&err, DW_ERR_WRONG_METHOD, "%.200s takes no %.20s", path, request->method);
        dw_error_hint(&err, "use %s", methods);
        dw_respond_header(response, "Allow", "%s", methods);
        return refuse(out, 405, &err, response);
    }
    return check_request(out, &err) == DW_OK || refuse(out, 0, &err, response);
}

void dw_admission_free(dw_admission *admission)
{
    dw_settings_releasep(&admission->settings);
    dw_buf_free(&admission->subject);
}
