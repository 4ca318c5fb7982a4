/* What proves who we are to a store. */
#pragma once

#include "dw/memory.h"

typedef enum {
    DW_AUTH_ANONYMOUS,
    DW_AUTH_KEY,    /* `id` and `secret`, perhaps with a session `token` */
    DW_AUTH_BEARER, /* `token` */
    DW_AUTH_QUERY,  /* `token` is a shared access signature */
} dw_auth_kind;

/* Empty when zeroed. Its texts are NULL, or in `text`. Release with dw_credentials_free(). */
typedef struct {
    dw_auth_kind kind;
    const char *id, *secret, *token;
    int64_t expires_ms;  /* 0 for never */
    uint64_t generation; /* tells these from the ones that a renewal brings */
    dw_arena text;
} dw_credentials;

void dw_credentials_set(dw_credentials *credentials, dw_auth_kind kind, const char *id,
                        const char *secret, const char *token); /* copies them */
void dw_credentials_free(dw_credentials *credentials);

/* Whether `text`, which a server wrote, shares no run of characters with `secret`. */
bool dw_is_free_of(const char *text, const char *secret);
