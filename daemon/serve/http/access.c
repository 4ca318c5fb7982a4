#include "serve/http/access.h"

#include "dw/base64.h"
#include "dw/host.h"
#include "dw/text.h"

#include <fnmatch.h>
#include <strings.h>

/* A page can point its own domain at 127.0.0.1, but it cannot hide that domain from `Host`. */
static bool is_expected_host(const dw_config *config, const dw_server_request *request)
{
    if (!request->host || (!request->over_loopback_tcp && config->allowed_hosts.count == 0))
        return true;
    dw_str host = dw_host_of(request->host);
    for (size_t i = 0; i < config->allowed_hosts.count; i++)
        if (dw_equal_folded(host, dw_host_of(config->allowed_hosts.items[i])))
            return true;
    return dw_host_is_loopback(host);
}

static bool is_from_elsewhere(const dw_server_request *request, bool is_page)
{
    if (request->origin) {
        const char *authority = strstr(request->origin, "://");
        return !authority || !request->host || strcasecmp(authority + 3, request->host) != 0;
    }
    return request->fetch_site && !is_page && strcmp(request->fetch_site, "none") != 0 &&
           strcmp(request->fetch_site, "same-origin") != 0;
}

dw_code dw_access_check_browser(const dw_config *config, const dw_server_request *request,
                                bool is_page, dw_error *err)
{
    if (!is_expected_host(config, request)) {
        dw_error_set(err, DW_ERR_HOST_NOT_ALLOWED, "this daemon is not known as \"%.200s\"",
                     request->host);
        return dw_error_hint(err, "use localhost, or add the name to `allowed_hosts`");
    }
    if (is_from_elsewhere(request, is_page)) {
        dw_error_set(err, DW_ERR_ORIGIN_NOT_ALLOWED, "web pages may not call this daemon");
        return dw_error_hint(err, "send the request from a program, without an Origin header");
    }
    return DW_OK;
}

static dw_str credentials_after(const char *authorization, const char *scheme)
{
    size_t size = strlen(scheme);
    if (!authorization || strncasecmp(authorization, scheme, size) != 0)
        return (dw_str){0};
    return dw_trim(dw_str_of(authorization + size));
}

static dw_str basic_password(dw_str encoded, dw_buf *space)
{
    const char *colon = dw_base64_decode(space, encoded) ? strchr(dw_buf_cstr(space), ':') : NULL;
    return dw_str_of(colon ? colon + 1 : "");
}

/* Compares digests, and all of them, so that time tells neither a length nor a position. */
static const dw_config_token *find_token(const dw_settings *settings, dw_str secret)
{
    dw_digest digest = dw_sha256(secret);
    const dw_config_token *found = NULL;
    for (size_t i = 0; i < settings->config->tokens.count; i++)
        if (dw_digest_equal(&digest, &settings->token_digests[i]))
            found = &settings->config->tokens.items[i];
    return found;
}

dw_code dw_access_identify(const dw_settings *settings, const char *authorization, bool is_page,
                           const dw_config_token **out, dw_error *err)
{
    *out = NULL;
    if (settings->config->tokens.count == 0)
        return DW_OK;
    dw_cleanup(dw_buf_free) dw_buf space = {0};
    dw_str secret = credentials_after(authorization, "Bearer ");
    dw_str basic = credentials_after(authorization, "Basic ");
    if (is_page && basic.data)
        secret = basic_password(basic, &space);
    if (secret.size > 0 && (*out = find_token(settings, secret)))
        return DW_OK;
    dw_error_set(err, DW_ERR_UNAUTHORIZED, "%s",
                 secret.size > 0 ? "the token is not known" : "this daemon needs a token");
    return dw_error_hint(err, "send `Authorization: Bearer TOKEN` with one from its configuration");
}

bool dw_access_covers(const dw_config_token *token, const char *table)
{
    if (!token || token->tables.count == 0)
        return true;
    for (size_t i = 0; i < token->tables.count; i++)
        if (strcmp(token->tables.items[i], table) == 0 ||
            fnmatch(token->tables.items[i], table, 0) == 0)
            return true;
    return false;
}

bool dw_access_may_cover_prefix(const dw_config_token *token, const char *prefix)
{
    if (!token || token->tables.count == 0)
        return true;
    for (size_t i = 0; i < token->tables.count; i++) {
        const char *pattern = token->tables.items[i];
        size_t literal = strcspn(pattern, "*?[\\");
        if (dw_str_starts(dw_str_of(pattern), prefix) ||
            (pattern[literal] && strncmp(pattern, prefix, literal) == 0))
            return true;
    }
    return false;
}

dw_code dw_access_check(const dw_config_token *token, const char *table, dw_role needed,
                        dw_error *err)
{
    if (!token)
        return DW_OK;
    if (!dw_access_covers(token, table)) {
        dw_error_set(err, DW_ERR_FORBIDDEN, "the token \"%s\" does not cover \"%.200s\"",
                     token->name, table);
        return dw_error_hint(err, "add the table to that token's `tables`, or use another token");
    }
    if (token->role < needed) {
        static const char *const powers[] = {[DW_ROLE_READ] = "read",
                                             [DW_ROLE_APPEND] = "read and append",
                                             [DW_ROLE_EVOLVE] = "read, append and evolve"};
        dw_error_set(err, DW_ERR_FORBIDDEN, "the token \"%s\" may only %s", token->name,
                     powers[token->role]);
        return dw_error_hint(err, "use a token with the role `%s`",
                             needed == DW_ROLE_ADMIN ? "admin" : "append");
    }
    return DW_OK;
}
