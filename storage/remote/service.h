/* Connections and credentials, shared by all stores of one cloud whose settings are equal. */
#pragma once

#include "dw/json.h"
#include "remote/http.h"
#include "remote/settings.h"

typedef enum {
    DW_AUTH_ANONYMOUS,
    DW_AUTH_KEY,    /* `id` and `secret`, perhaps with a session `token` */
    DW_AUTH_BEARER, /* `token` */
    DW_AUTH_QUERY,  /* `token` is a shared access signature */
} dw_auth_kind;

/* Empty when zeroed. Its texts are NULL, or in `text`. */
typedef struct {
    dw_auth_kind kind;
    const char *id, *secret, *token;
    int64_t expires_ms; /* 0 for never */
    uint64_t generation;
    dw_arena text;
} dw_credentials;

void dw_credentials_set(dw_credentials *credentials, dw_auth_kind kind, const char *id,
                        const char *secret, const char *token); /* copies them */
void dw_credentials_free(dw_credentials *credentials);

typedef struct dw_service dw_service;
typedef dw_code (*dw_credential_source)(dw_service *, dw_credentials *out, dw_error *);

/* Constant once it is acquired. */
struct dw_service {
    dw_driver driver;
    dw_cloud_settings settings;
    dw_http *http;
    int64_t retries, timeout_s, page_size; /* a page size of 0 leaves it to the store */
};

/* May take *settings, leaving it empty. */
dw_code dw_service_acquire(dw_driver driver, dw_credential_source source,
                           dw_cloud_settings *settings, dw_service **out, dw_error *err) DW_CHECKED;
void dw_service_release(dw_service *service);

/* Copies the current credentials. One caller renews them shortly before they expire, while the
 * others carry on with the old ones. */
dw_code dw_service_credentials(dw_service *service, dw_credentials *out, dw_error *err) DW_CHECKED;
/* The store refused these, so the next caller fetches new ones. */
void dw_service_reject(dw_service *service, const dw_credentials *credentials);

/* A request to a token or metadata service. Release with dw_token_call_free(). */
typedef struct {
    const char *service_name; /* for errors */
    dw_http_request request;  /* a method or a time-out left unset gets its default */
    dw_buf form;              /* if not empty, the body */
    dw_http_reply reply;
    json_t *json; /* the reply, if it is JSON */
} dw_token_call;

/* Fails, as "credentials_unavailable", unless the reply is a success. */
dw_code dw_token_call_send(dw_service *service, dw_token_call *call, dw_error *err) DW_CHECKED;
/* Sends it, and reads an OAuth access token from the reply. */
dw_code dw_token_call_bearer(dw_service *service, dw_token_call *call, dw_credentials *out,
                             dw_error *err) DW_CHECKED;
dw_code dw_token_call_fail_malformed(const dw_token_call *call, dw_error *err);
void dw_token_call_free(dw_token_call *call);

/* Whether `text`, which a server wrote, shares no run of characters with `secret`. */
bool dw_is_free_of(const char *text, const char *secret);
