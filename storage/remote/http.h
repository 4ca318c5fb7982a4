/* One HTTP exchange over a pooled connection. Redirects are never followed. */
#pragma once

#include "dw/authorities.h"
#include "remote/url.h"

typedef struct {
    const char *name; /* in lower case */
    const char *value;
} dw_header;

/* Empty when zeroed. Release with dw_headers_free(). */
typedef struct {
    DW_VECTOR(dw_header) all;
    dw_arena text;
} dw_headers;

void dw_headers_add(dw_headers *headers, const char *name, const char *format, ...) DW_PRINTF(3, 4);
const char *dw_headers_get(const dw_headers *headers, const char *name); /* NULL if absent */
void dw_headers_free(dw_headers *headers);

/* A new list of those whose names begin with `prefix`, sorted by name. It borrows their text. */
dw_headers dw_headers_sorted(const dw_headers *headers, const char *prefix);

typedef struct dw_http dw_http; /* thread-safe */

/* The text of `trusted` must outlive the result. dw_curl_load() must have succeeded. */
dw_http *dw_http_new(dw_authorities trusted);
void dw_http_free(dw_http *http);

typedef struct {
    const char *method;
    dw_buf url; /* sent as it is */
    dw_headers headers;
    dw_str body;
    dw_buf *download;  /* where a successful reply's body is appended, if not to the reply */
    int64_t limit;     /* on that body's size */
    int64_t timeout_s; /* without any progress */
    bool once;         /* never resend it, as libcurl would when a reused connection dies */
    bool nearby;       /* a metadata service: no proxy, and little patience in connecting */
} dw_http_request;

typedef enum {
    DW_HTTP_REPLIED,
    DW_HTTP_UNREACHABLE, /* nothing was sent */
    DW_HTTP_UNTRUSTED,   /* nothing was sent, as the certificate did not verify */
    DW_HTTP_MALFORMED,   /* nothing was sent, as the URL or a header cannot be */
    DW_HTTP_BROKEN,      /* the server may have acted */
    DW_HTTP_OVERSIZED,
} dw_http_result;

typedef struct {
    dw_http_result result;
    const char *trouble; /* static text, unless it replied */
    int status;
    bool resent;
    dw_headers headers;
    dw_buf body;
} dw_http_reply;

/* Overwrites *reply, which starts zeroed. `download` grows only with a whole, successful reply. */
void dw_http_exchange(dw_http *http, dw_http_request *request, dw_http_reply *reply);
bool dw_http_succeeded(const dw_http_reply *reply);
void dw_http_request_free(dw_http_request *request);
void dw_http_reply_free(dw_http_reply *reply);

int64_t dw_retry_after_ms(const dw_http_reply *reply); /* 0 if it does not say */
