/* Everything that we parse from a store, a token service or a cloud's configuration files. */
#include "storage/azure/account.h"
#include "storage/gcs/google.h"
#include "storage/remote/dates.h"
#include "storage/remote/operations.h"
#include "storage/s3/aws.h"

#include <stdlib.h>

static void read_as_reply(const dw_cloud *cloud, int status, dw_str body, const char *text)
{
    dw_listing_page page = {0};
    cloud->read_page(body, &page);
    dw_listing_free(&page.found);

    dw_remote remote = {
        .base.uri = "s3://b", .cloud = cloud, .bucket = "b", .endpoint = "http://e"};
    dw_cleanup(dw_cloud_request_free)
        dw_cloud_request request = {.remote = &remote, .key = "k", .reply.status = status};
    dw_credentials_set(&request.credentials, DW_AUTH_KEY, "id", "hidden-secret", "hidden-token");
    dw_buf_put(&request.reply.body, body);
    dw_headers_add(&request.reply.headers, "date", "%s", text);
    dw_headers_add(&request.reply.headers, "retry-after", "%s", text);
    dw_cloud_request_diagnose(&request);
    dw_error err = {0};
    if (request.cause != DW_CAUSE_NONE)
        dw_cloud_request_explain(&request, &err);
    if (dw_retry_after_ms(&request.reply) < 0 || strstr(err.message, "hidden-s") ||
        strstr(err.message, "hidden-t") || strpbrk(err.message, "\n\033"))
        abort();
}

static void read_as_header(const char *text)
{
    int64_t first, size, total;
    if (dw_parse_content_range(text, &first, &size, &total) &&
        (first < 0 || size < 0 || first + size > total))
        abort();
    dw_parse_iso_date(text);
    dw_aws_is_container_agent(text);
}

static void read_as_settings(dw_str body, const char *text)
{
    dw_cleanup(dw_aws_profiles_free) dw_aws_profiles profiles = {0};
    dw_cleanup(dw_cloud_settings_free) dw_cloud_settings settings = {0};
    dw_aws_profiles_parse(&profiles, body, true);
    dw_aws_profiles_parse(&profiles, body, false);
    dw_azure_apply_connection_string(&settings, text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const int statuses[] = {200, 301, 400, 401, 403, 404, 409, 503};
    const dw_cloud *clouds[] = {&dw_s3, &dw_azure, &dw_gcs};
    dw_str body = {(const char *)data, size};
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    const char *text = dw_arena_copy(&arena, body);
    for (size_t i = 0; i < DW_COUNT(clouds); i++)
        read_as_reply(clouds[i], statuses[size % DW_COUNT(statuses)], body, text);
    bool deleted[3] = {0};
    dw_batch_read_reply(body, DW_COUNT(deleted), deleted);
    read_as_header(text);
    read_as_settings(body, text);
    return 0;
}
