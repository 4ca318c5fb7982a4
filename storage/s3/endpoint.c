/* Where a bucket is: its region, and the URL that reaches it. */
#include "s3/aws.h"

const char *dw_aws_region(const dw_cloud_settings *settings)
{
    const char *region = dw_setting(settings, "AWS_REGION", "AWS_DEFAULT_REGION");
    return region ? region : "us-east-1";
}

const char *dw_aws_domain(const char *region)
{
    static const char *const partitions[][2] = {
        {"cn-", "amazonaws.com.cn"},    {"eusc-", "amazonaws.eu"},
        {"us-iso-", "c2s.ic.gov"},      {"us-isob-", "sc2s.sgov.gov"},
        {"eu-isoe-", "cloud.adc-e.uk"}, {"us-isof-", "csp.hci.ic.gov"},
    };
    for (size_t i = 0; i < DW_COUNT(partitions); i++)
        if (dw_str_starts(dw_str_of(region), partitions[i][0]))
            return partitions[i][1];
    return "amazonaws.com";
}

static void default_from_profile(dw_cloud_settings *settings, const char *name, const char *value)
{
    if (value && !dw_setting(settings, name))
        dw_cloud_settings_set(settings, name, dw_str_of(value));
}

static dw_code apply_endpoints(dw_cloud_settings *settings, const dw_aws_profiles *all,
                               const char *profile, dw_error *err)
{
    static const char *const keys[][2] = {{"AWS_ENDPOINT_URL_S3", "s3.endpoint_url"},
                                          {"AWS_ENDPOINT_URL_STS", "sts.endpoint_url"}};
    if (dw_setting(settings, "AWS_ENDPOINT_URL"))
        return DW_OK;
    const char *services = dw_aws_profile_value(all, profile, "services");
    if (services && !dw_aws_services_value(all, services, "")) {
        dw_error_set(err, DW_INVALID, "bad_store_setting",
                     "the AWS profile '%s' names services that do not exist", profile);
        return dw_error_hint(err, "add the section [services %s]", services);
    }
    for (size_t i = 0; i < DW_COUNT(keys); i++) {
        const char *url = services ? dw_aws_services_value(all, services, keys[i][1]) : NULL;
        default_from_profile(settings, keys[i][0],
                             url ? url : dw_aws_profile_value(all, profile, "endpoint_url"));
    }
    return DW_OK;
}

static dw_code apply_profile(dw_cloud_settings *settings, dw_error *err)
{
    dw_cleanup(dw_aws_profiles_free) dw_aws_profiles all = {0};
    DW_TRY(dw_aws_profiles_load(&all, settings, err));
    const char *name = dw_aws_profile_name(settings);
    if (!dw_setting(settings, "AWS_DEFAULT_REGION"))
        default_from_profile(settings, "AWS_REGION", dw_aws_profile_value(&all, name, "region"));
    DW_TRY(apply_endpoints(settings, &all, name, err));
    if (!dw_setting(settings, "DELTAWARDEN_STORE_CA_FILE"))
        default_from_profile(settings, "AWS_CA_BUNDLE",
                             dw_aws_profile_value(&all, name, "ca_bundle"));
    dw_str style = dw_str_of(dw_aws_profile_value(&all, name, "s3.addressing_style"));
    if (dw_str_is(style, "virtual") || dw_str_is(style, "path"))
        default_from_profile(settings, "AWS_VIRTUAL_HOSTED_STYLE_REQUEST",
                             dw_str_is(style, "virtual") ? "true" : "false");
    return DW_OK;
}

/* Amazon's certificate does not cover a bucket with a dot, and its DNS not one with capitals. */
static bool is_virtual_hosted(const dw_cloud_settings *settings, const char *bucket, bool is_amazon)
{
    if (dw_setting(settings, "AWS_VIRTUAL_HOSTED_STYLE_REQUEST"))
        return dw_setting_is_true(settings, "AWS_VIRTUAL_HOSTED_STYLE_REQUEST");
    return is_amazon && !bucket[strspn(bucket, "abcdefghijklmnopqrstuvwxyz0123456789-")];
}

dw_code dw_aws_locate(dw_remote *remote, const dw_location *location, dw_cloud_settings *settings,
                      dw_error *err)
{
    DW_TRY(dw_name_check(location->authority, "bucket in an s3:// URL", err));
    DW_TRY(apply_profile(settings, err));
    const char *bucket = remote->bucket = dw_arena_copy(&remote->text, location->authority);
    const char *region = dw_aws_region(settings);
    DW_TRY(dw_name_check(dw_str_of(region), "AWS region", err));
    const char *custom = dw_setting(settings, "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL");
    dw_cleanup(dw_buf_free) dw_buf base = {0};
    if (custom)
        DW_TRY(dw_endpoint_put(&base, custom, "AWS_ENDPOINT_URL", err));
    else
        dw_buf_printf(&base, "https://s3.%s.%s", region, dw_aws_domain(region));

    const char *url = dw_buf_cstr(&base), *host = strstr(url, "://") + 3;
    if (!is_virtual_hosted(settings, bucket, !custom))
        remote->endpoint = dw_arena_printf(&remote->text, "%s/%s", url, bucket);
    else if (custom && dw_str_starts(dw_str_of(host), bucket) && host[strlen(bucket)] == '.')
        remote->endpoint = dw_arena_strdup(&remote->text, url); /* as delta-rs has it */
    else
        remote->endpoint =
            dw_arena_printf(&remote->text, "%.*s%s.%s", (int)(host - url), url, bucket, host);
    return DW_OK;
}
