/* Temporary AWS credentials: from STS, a container's agent or an instance. */
#include "s3/aws.h"

#include "dw/text.h"
#include "remote/credential_files.h"
#include "remote/dates.h"
#include "remote/token.h"
#include "remote/xml.h"

#define ECS_AGENT "http://169.254.170.2"
#define INSTANCE_METADATA "http://169.254.169.254"
#define ROLES_PATH "/latest/meta-data/iam/security-credentials/"

static bool keep(dw_credentials *out, const char *id, const char *secret, const char *token,
                 const char *expiration)
{
    dw_credentials_set(out, DW_AUTH_KEY, id, secret, token);
    out->expires_ms = dw_parse_iso_date(expiration);
    return id && secret;
}

bool dw_aws_keep_json(dw_credentials *out, const json_t *json, const char *token_key)
{
    return keep(out, dw_json_string_at(json, "AccessKeyId"),
                dw_json_string_at(json, "SecretAccessKey"), dw_json_string_at(json, token_key),
                dw_json_string_at(json, "Expiration"));
}

static dw_code begin_sts_call(const dw_cloud_settings *settings, const char *action,
                              const dw_aws_role *role, dw_token_call *call, dw_error *err)
{
    const char *region = dw_aws_region(settings);
    const char *endpoint = dw_setting(settings, "AWS_ENDPOINT_URL_STS");
    if (!endpoint)
        endpoint = dw_setting(settings, "AWS_ENDPOINT_URL");
    if (endpoint)
        DW_TRY(dw_endpoint_put(&call->request.url, endpoint, "AWS_ENDPOINT_URL_STS", err));
    else
        dw_buf_printf(&call->request.url, "https://sts.%s.%s", region, dw_aws_domain(region));
    dw_buf_putc(&call->request.url, '/');
    dw_form_add(&call->form, "Action", action);
    dw_form_add(&call->form, "Version", "2011-06-15");
    dw_form_add(&call->form, "RoleArn", role->arn);
    dw_form_add(&call->form, "RoleSessionName",
                role->session_name ? role->session_name : "deltawarden");
    dw_form_add(&call->form, "DurationSeconds", role->duration);
    return DW_OK;
}

static dw_code finish_sts_call(dw_service *service, const char *action, dw_token_call *call,
                               dw_credentials *out, dw_error *err)
{
    DW_TRY(dw_token_call_send(service, call, err));
    dw_cleanup(dw_arena_free) dw_arena text = {0};
    const char *found[] = {"AccessKeyId", "SecretAccessKey", "SessionToken", "Expiration"};
    for (size_t i = 0; i < DW_COUNT(found); i++) {
        const char *path =
            dw_arena_printf(&text, "%sResponse/%sResult/Credentials/%s", action, action, found[i]);
        found[i] = dw_xml_find(dw_buf_str(&call->reply.body), path, &text);
    }
    return keep(out, found[0], found[1], found[2], found[3])
               ? DW_OK
               : dw_token_call_fail_malformed(call, err);
}

dw_code dw_aws_assume_role(dw_service *service, const dw_aws_role *role,
                           const dw_credentials *caller, dw_credentials *out, dw_error *err)
{
    dw_cleanup(dw_token_call_free) dw_token_call call = {"AWS STS", {.method = "POST"}};
    DW_TRY(begin_sts_call(&service->settings, "AssumeRole", role, &call, err));
    dw_form_add(&call.form, "ExternalId", role->external_id);
    call.request.body = dw_buf_str(&call.form);
    dw_aws_sign(&call.request, caller, dw_aws_region(&service->settings), "sts");
    return finish_sts_call(service, "AssumeRole", &call, out, err);
}

dw_code dw_aws_web_identity(dw_service *service, const dw_aws_role *role, const char *token_file,
                            dw_credentials *out, dw_error *err)
{
    const char *action = "AssumeRoleWithWebIdentity";
    dw_cleanup(dw_token_call_free) dw_token_call call = {"AWS STS"};
    dw_cleanup(dw_buf_free) dw_buf token = {0};
    DW_TRY(dw_credential_file_read_token(token_file, "the web identity token file", &token, err));
    DW_TRY(begin_sts_call(&service->settings, action, role, &call, err));
    dw_form_add(&call.form, "WebIdentityToken", dw_buf_cstr(&token));
    return finish_sts_call(service, action, &call, out, err);
}

bool dw_aws_is_container_agent(const char *url)
{
    dw_url parts = dw_url_split(dw_str_of(url));
    if (memchr(parts.host.data, '@', parts.host.size))
        return false;
    return dw_str_starts(parts.origin, "https://") || dw_url_is_loopback(parts) ||
           dw_str_is(parts.origin, ECS_AGENT) || dw_str_is(parts.origin, "http://169.254.170.23") ||
           dw_str_is(parts.origin, "http://[fd00:ec2::23]");
}

static dw_code put_container_url(const dw_cloud_settings *settings, dw_buf *url, dw_error *err)
{
    const char *relative = dw_setting(settings, "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI");
    const char *full = dw_setting(settings, "AWS_CONTAINER_CREDENTIALS_FULL_URI");
    const char *agent = dw_setting(settings, "AWS_CONTAINER_SERVICE_ENDPOINT");
    if (relative) {
        DW_TRY(
            dw_endpoint_put(url, agent ? agent : ECS_AGENT, "AWS_CONTAINER_SERVICE_ENDPOINT", err));
        dw_buf_printf(url, "/%s", relative + (*relative == '/'));
    } else if (full && dw_aws_is_container_agent(full)) {
        dw_buf_puts(url, full);
    } else {
        return dw_fail(err, DW_STORAGE, "credentials_unavailable",
                       "AWS_CONTAINER_CREDENTIALS_FULL_URI must use https, or name a loopback "
                       "address or the ECS or EKS agent");
    }
    return DW_OK;
}

dw_code dw_aws_container_role(dw_service *service, dw_credentials *out, dw_error *err)
{
    const dw_cloud_settings *settings = &service->settings;
    dw_cleanup(dw_token_call_free)
        dw_token_call call = {"the container's credential agent", {.nearby = true}};
    dw_cleanup(dw_buf_free) dw_buf from_file = {0};
    DW_TRY(put_container_url(settings, &call.request.url, err));
    const char *token = dw_setting(settings, "AWS_CONTAINER_AUTHORIZATION_TOKEN");
    const char *token_file = dw_setting(settings, "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE");
    if (token_file) {
        DW_TRY(dw_credential_file_read_token(token_file, "the container's token file", &from_file,
                                             err));
        token = dw_buf_cstr(&from_file);
    }
    if (token)
        dw_headers_add(&call.request.headers, "authorization", "%s", token);
    DW_TRY(dw_token_call_send(service, &call, err));
    return dw_aws_keep_json(out, call.json, "Token") ? DW_OK
                                                     : dw_token_call_fail_malformed(&call, err);
}

/* Asks for `path` followed by the first line of `name`, within `session` unless that is empty. */
static dw_code ask_instance(dw_service *service, const char *path, dw_str name, dw_str session,
                            dw_token_call *call, dw_error *err)
{
    const char *endpoint = dw_setting(&service->settings, "AWS_EC2_METADATA_SERVICE_ENDPOINT");
    call->service_name = "the instance metadata service";
    call->request.nearby = true;
    call->request.timeout_s = 2;
    DW_TRY(dw_endpoint_put(&call->request.url, endpoint ? endpoint : INSTANCE_METADATA,
                           "AWS_EC2_METADATA_SERVICE_ENDPOINT", err));
    dw_buf_puts(&call->request.url, path);
    dw_str line;
    if (dw_next_line(&name, &line))
        dw_percent_encode(&call->request.url, line, "+=,@");
    if (session.size > 0)
        dw_headers_add(&call->request.headers, "x-aws-ec2-metadata-token", "%.*s",
                       DW_STR_ARG(session));
    return dw_token_call_send(service, call, err);
}

/* The statuses mean IMDSv1 only. A session's reply does not reach a container past the hop limit,
 * though the others do. */
static bool may_go_without_session(const dw_service *service, const dw_http_reply *reply)
{
    return !dw_setting_is_true(&service->settings, "AWS_EC2_METADATA_V1_DISABLED") &&
           (reply->result == DW_HTTP_BROKEN || reply->status == 403 || reply->status == 404 ||
            reply->status == 405);
}

dw_code dw_aws_instance_role(dw_service *service, dw_credentials *out, dw_error *err)
{
    if (dw_setting_is_true(&service->settings, "AWS_EC2_METADATA_DISABLED"))
        return dw_fail(err, DW_STORAGE, "credentials_unavailable",
                       "AWS_EC2_METADATA_DISABLED rules out an instance role");
    dw_cleanup(dw_token_call_free) dw_token_call opening = {.request.method = "PUT"};
    dw_cleanup(dw_token_call_free) dw_token_call names = {0};
    dw_cleanup(dw_token_call_free) dw_token_call role = {0};
    dw_str none = DW_STR(""), session = none;
    dw_headers_add(&opening.request.headers, "x-aws-ec2-metadata-token-ttl-seconds", "300");
    dw_code code = ask_instance(service, "/latest/api/token", none, none, &opening, err);
    if (code == DW_OK)
        session = dw_trim(dw_buf_str(&opening.reply.body));
    else if (!may_go_without_session(service, &opening.reply))
        return code;
    DW_TRY(ask_instance(service, ROLES_PATH, none, session, &names, err));
    DW_TRY(ask_instance(service, ROLES_PATH, dw_buf_str(&names.reply.body), session, &role, err));
    return dw_aws_keep_json(out, role.json, "Token") ? DW_OK
                                                     : dw_token_call_fail_malformed(&role, err);
}
