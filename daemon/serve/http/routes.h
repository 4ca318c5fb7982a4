/* The HTTP interface: which path does what. docs/openapi.yaml describes it. */
#pragma once

#include "serve/common/journal.h"
#include "serve/http/access.h"
#include "serve/http/daemon_health.h"

typedef struct dw_admission dw_admission;
typedef void (*dw_answer_function)(dw_admission *, dw_server_response *);

/* A request that has been routed and allowed. Empty when zeroed. */
struct dw_admission {
    const dw_daemon *daemon;
    const dw_server_request *request;
    dw_settings *settings;
    const dw_config_token *token;
    dw_answer_function answer;
    const dw_operation *operation; /* for a table's routes */
    dw_buf subject;                /* the table's name or the job's id, decoded */
    char route[256];               /* the method and the path, for the log */
    int64_t version;               /* of the verbatim route; else -1 */
};

dw_asker dw_asker_of(const dw_admission *admission); /* borrows from it */
/* Counts `reply`, and keeps it for the page, if it is a refusal. */
void dw_note_refusal(const dw_admission *admission, const json_t *reply);
/* Answers with an error. If that denies access, it is also logged and noted. `status` may be 0. */
void dw_refuse(const dw_admission *admission, unsigned status, const dw_error *err,
               dw_server_response *response);

/* The tables that the caller's token covers. Release *out with dw_served_list_free(). */
void dw_visible_tables(const dw_admission *admission, dw_served_list *out);
/* A new array that describes the jobs on those tables. */
json_t *dw_visible_jobs(const dw_admission *admission) DW_NONNULL;

/* Decides from the head alone, before any of the body is read. If it returns false, `response`
 * holds the refusal. Either way, release *out with dw_admission_free(). */
bool dw_route(const dw_daemon *daemon, const dw_server_request *request, dw_admission *out,
              dw_server_response *response);
void dw_admission_free(dw_admission *admission);

/* The answers, in table_routes.c, daemon_routes.c, metrics_route.c and status_page.c. */
void dw_answer_operation(dw_admission *admission, dw_server_response *response);
void dw_answer_findings(dw_admission *admission, dw_server_response *response);
void dw_answer_tables(dw_admission *admission, dw_server_response *response);
void dw_answer_jobs(dw_admission *admission, dw_server_response *response);
void dw_answer_job(dw_admission *admission, dw_server_response *response);
void dw_answer_problems(dw_admission *admission, dw_server_response *response);
void dw_answer_health(dw_admission *admission, dw_server_response *response);
void dw_answer_readiness(dw_admission *admission, dw_server_response *response);
void dw_answer_metrics(dw_admission *admission, dw_server_response *response);
void dw_answer_page(dw_admission *admission, dw_server_response *response);
