#include "remote/credentials.h"

#define SECRET_RUN 8

void dw_credentials_set(dw_credentials *credentials, dw_auth_kind kind, const char *id,
                        const char *secret, const char *token)
{
    credentials->kind = kind;
    credentials->id = dw_arena_strdup(&credentials->text, id);
    credentials->secret = dw_arena_strdup(&credentials->text, secret);
    credentials->token = dw_arena_strdup(&credentials->text, token);
}

void dw_credentials_free(dw_credentials *credentials)
{
    dw_arena_free(&credentials->text);
    *credentials = (dw_credentials){0};
}

bool dw_is_free_of(const char *text, const char *secret)
{
    size_t text_size = strlen(text), secret_size = secret ? strlen(secret) : 0;
    size_t run = dw_smaller(secret_size, SECRET_RUN);
    for (size_t at = 0; run > 0 && at + run <= text_size; at++)
        if (memmem(secret, secret_size, text + at, run))
            return false;
    return true;
}
