/* The answer of each route. */
#pragma once

#include "admission.h"

/* In table_routes.c. */
void dw_answer_operation(dw_admission *admission, dw_server_response *response);
void dw_answer_findings(dw_admission *admission, dw_server_response *response);

/* In daemon_routes.c. */
void dw_answer_tables(dw_admission *admission, dw_server_response *response);
void dw_answer_jobs(dw_admission *admission, dw_server_response *response);
void dw_answer_job(dw_admission *admission, dw_server_response *response);
void dw_answer_health(dw_admission *admission, dw_server_response *response);
void dw_answer_readiness(dw_admission *admission, dw_server_response *response);
void dw_answer_metrics(dw_admission *admission, dw_server_response *response);
void dw_answer_page(dw_admission *admission, dw_server_response *response);
