/* `GET /`: gathers what the caller may see, for serve/page to draw. */
#include "dw/base64.h"
#include "dw/system.h"
#include "dw/text.h"
#include "serve/http/routes.h"
#include "serve/page/page.h"

#define LONGEST_FILTER 200

/* Empty if it is absent. */
static dw_str parameter(const dw_server_request *request, const char *key)
{
    for (size_t i = 0; i < request->query.count; i++)
        if (dw_str_is(request->query.items[i].key, key))
            return request->query.items[i].value;
    return DW_STR("");
}

static size_t rows_wanted(const dw_server_request *request)
{
    int64_t rows = 0;
    bool is_given = dw_parse_int(parameter(request, "rows"), &rows) && rows > 0;
    return is_given ? (size_t)dw_min(rows, INT32_MAX) : DW_PAGE_ROWS;
}

void dw_answer_page(dw_admission *admission, dw_server_response *response)
{
    dw_cleanup(dw_served_list_free) dw_served_list tables = {0};
    dw_visible_tables(admission, &tables);
    dw_json_auto *jobs = dw_visible_jobs(admission);
    dw_json_auto *problems = dw_daemon_problems(admission->daemon, admission->token);
    dw_json_auto *refusals = dw_daemon_refusals(admission->token);

    dw_cleanup(dw_buf_free) dw_buf filter = {0};
    dw_str typed = parameter(admission->request, "q");
    dw_buf_append(&filter, typed.data, dw_min(typed.size, LONGEST_FILTER));
    dw_cleanup(dw_buf_free) dw_buf nonce = {0};
    uint64_t random[2] = {dw_random(), dw_random()};
    dw_base64url_put(&nonce, (dw_str){(const char *)random, sizeof random});

    dw_page page = {.tables = &tables,
                    .jobs = jobs,
                    .problems = problems,
                    .refusals = refusals,
                    .dry_run = admission->settings->config->dry_run,
                    .filter = dw_buf_cstr(&filter),
                    .rows = rows_wanted(admission->request),
                    .nonce = dw_buf_cstr(&nonce)};
    dw_page_put(&response->body, &page);
    response->status = 200;
    response->content_type = "text/html; charset=utf-8";
    dw_respond_header(response, "Content-Security-Policy",
                      "default-src 'none'; script-src 'nonce-%s'; connect-src 'self'; "
                      "style-src 'unsafe-inline'; img-src data:; base-uri 'none'; "
                      "form-action 'none'; frame-ancestors 'none'",
                      page.nonce);
}
