/* The HTTP interface: which path does what. docs/openapi.yaml describes it. */
#pragma once

#include "admission.h"

/* Decides from the head alone, before any of the body is read. If it returns false, `response`
 * holds the refusal. Either way, release *out with dw_admission_free(). */
bool dw_route(const dw_service *service, const dw_server_request *request, dw_admission *out,
              dw_server_response *response);
