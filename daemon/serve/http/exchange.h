/* One request and its response, apart from the HTTP library. */
#pragma once

#include "dw/config.h"
#include "dw/json.h"

typedef struct {
    dw_str key, value; /* decoded */
} dw_parameter;

/* Headers that were not sent are NULL. */
typedef struct {
    const char *method;
    const char *path; /* as sent: percent-encoded, without the query */
    DW_VECTOR(dw_parameter) query;
    const char *authorization, *host, *origin, *fetch_site, *idempotency_key;
    const char *peer; /* an address, or "uid N pid N"; "" if it is not known */
    bool over_loopback_tcp;
    dw_buf body;
} dw_server_request;

static inline bool dw_is_delete(const dw_server_request *request)
{
    return strcmp(request->method, "DELETE") == 0;
}

/* Empty when zeroed. */
typedef struct {
    unsigned status;
    const char *content_type; /* a literal */
    dw_buf body;
    struct {
        const char *name; /* a literal */
        char value[200];
    } headers[4];
    size_t header_count;
} dw_server_response;

void dw_respond_header(dw_server_response *response, const char *name, const char *format, ...)
    DW_PRINTF(3, 4);
void dw_respond_json(dw_server_response *response, unsigned status, const json_t *json);
void dw_respond_problem(dw_server_response *response, const json_t *problem);
/* `status` 0 takes the one that goes with the error. */
void dw_respond_error(dw_server_response *response, unsigned status, const dw_error *err);
