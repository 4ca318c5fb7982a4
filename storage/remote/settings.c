#include "remote/settings.h"

#include "dw/text.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdlib.h>
#include <strings.h>

/* A table that names one source of credentials hides the other sources in the environment. */
enum {
    KEY = 1 << 0,
    TOKEN = 1 << 1,
    PROFILE = 1 << 2,
    FEDERATION = 1 << 3,
    MACHINE = 1 << 4,
    CONNECTION = 1 << 5,
    CLIENT_SECRET = 1 << 6,
    ANONYMOUS = 1 << 7,
    BEARER = 1 << 8,
    ROLE = 1 << 9,
    LOGIN = 1 << 10,
    UNSUPPORTED = 1 << 11,
};

#define EVERY_CLOUD DW_DRIVER_LOCAL
#define MAX_NAMES 4

typedef struct {
    const char *names[MAX_NAMES]; /* of one setting; the first that is set wins */
    dw_driver driver;
    unsigned source;    /* of credentials; 0 for any other setting */
    unsigned proved_by; /* it names an identity, which one of these sources must prove */
    bool is_shared;     /* other sources may need it, so it is never hidden */
} known_setting;

static const known_setting known[] = {
    {{"DELTAWARDEN_STORE_CA_FILE"}, EVERY_CLOUD},
    {{"DELTAWARDEN_STORE_DEADLINE"}, EVERY_CLOUD},
    {{"DELTAWARDEN_STORE_MAX_WAIT_MS"}, EVERY_CLOUD},
    {{"DELTAWARDEN_STORE_PAGE_SIZE"}, EVERY_CLOUD},
    {{"DELTAWARDEN_STORE_REKEY_COPIES"}, EVERY_CLOUD},
    {{"DELTAWARDEN_STORE_RETRIES"}, EVERY_CLOUD},
    {{"DELTAWARDEN_STORE_TIMEOUT"}, EVERY_CLOUD},
    {{"SSL_CERT_DIR"}, EVERY_CLOUD},
    {{"SSL_CERT_FILE"}, EVERY_CLOUD},

    {{"AWS_ACCESS_KEY_ID"}, DW_DRIVER_S3, KEY},
    {{"AWS_ALLOW_HTTP"}, DW_DRIVER_S3},
    {{"AWS_CA_BUNDLE"}, DW_DRIVER_S3},
    {{"AWS_CHECKSUM_ALGORITHM"}, DW_DRIVER_S3},
    {{"AWS_CONFIG_FILE"}, DW_DRIVER_S3},
    {{"AWS_CONTAINER_AUTHORIZATION_TOKEN"}, DW_DRIVER_S3, MACHINE},
    {{"AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"}, DW_DRIVER_S3, MACHINE},
    {{"AWS_CONTAINER_CREDENTIALS_FULL_URI"}, DW_DRIVER_S3, MACHINE},
    {{"AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"}, DW_DRIVER_S3, MACHINE},
    {{"AWS_CONTAINER_SERVICE_ENDPOINT"}, DW_DRIVER_S3},
    {{"AWS_DEFAULT_PROFILE"}, DW_DRIVER_S3, PROFILE},
    {{"AWS_DEFAULT_REGION"}, DW_DRIVER_S3},
    {{"AWS_EC2_METADATA_DISABLED"}, DW_DRIVER_S3},
    {{"AWS_EC2_METADATA_SERVICE_ENDPOINT", "AWS_METADATA_ENDPOINT"}, DW_DRIVER_S3},
    {{"AWS_EC2_METADATA_V1_DISABLED"}, DW_DRIVER_S3},
    {{"AWS_ENDPOINT_URL", "AWS_ENDPOINT"}, DW_DRIVER_S3},
    {{"AWS_ENDPOINT_URL_S3"}, DW_DRIVER_S3},
    {{"AWS_ENDPOINT_URL_STS"}, DW_DRIVER_S3},
    {{"AWS_IAM_ROLE_ARN", "AWS_S3_ASSUME_ROLE_ARN"},
     DW_DRIVER_S3,
     ROLE,
     .proved_by = KEY | TOKEN | PROFILE | FEDERATION | MACHINE},
    {{"AWS_IAM_ROLE_SESSION_NAME", "AWS_S3_ROLE_SESSION_NAME"}, DW_DRIVER_S3},
    {{"AWS_PROFILE"}, DW_DRIVER_S3, PROFILE},
    {{"AWS_REGION"}, DW_DRIVER_S3},
    {{"AWS_REQUEST_PAYER"}, DW_DRIVER_S3},
    {{"AWS_ROLE_ARN"}, DW_DRIVER_S3, FEDERATION},
    {{"AWS_ROLE_SESSION_NAME"}, DW_DRIVER_S3},
    {{"AWS_S3_ADDRESSING_STYLE"}, DW_DRIVER_S3},
    {{"AWS_SECRET_ACCESS_KEY"}, DW_DRIVER_S3, KEY},
    {{"AWS_SERVER_SIDE_ENCRYPTION"}, DW_DRIVER_S3},
    {{"AWS_SESSION_TOKEN", "AWS_TOKEN"}, DW_DRIVER_S3, TOKEN},
    {{"AWS_SHARED_CREDENTIALS_FILE"}, DW_DRIVER_S3, PROFILE, .is_shared = true},
    {{"AWS_SKIP_SIGNATURE"}, DW_DRIVER_S3, ANONYMOUS},
    {{"AWS_SSE_BUCKET_KEY_ENABLED"}, DW_DRIVER_S3},
    {{"AWS_SSE_CUSTOMER_KEY_BASE64"}, DW_DRIVER_S3},
    {{"AWS_SSE_KMS_KEY_ID"}, DW_DRIVER_S3},
    {{"AWS_VIRTUAL_HOSTED_STYLE_REQUEST"}, DW_DRIVER_S3},
    {{"AWS_WEB_IDENTITY_TOKEN_FILE"}, DW_DRIVER_S3, FEDERATION},

    {{"AZURE_ALLOW_HTTP"}, DW_DRIVER_AZURE},
    {{"AZURE_CLIENT_CERTIFICATE_PATH"}, DW_DRIVER_AZURE, UNSUPPORTED},
    {{"AZURE_CREDENTIAL_TYPE"},
     DW_DRIVER_AZURE,
     LOGIN,
     .proved_by = KEY | TOKEN | CONNECTION | BEARER | CLIENT_SECRET | FEDERATION | MACHINE},
    {{"AZURE_FABRIC_TOKEN_SERVICE_URL"}, DW_DRIVER_AZURE, UNSUPPORTED},
    {{"AZURE_FEDERATED_TOKEN_FILE"}, DW_DRIVER_AZURE, FEDERATION},
    {{"AZURE_MSI_ENDPOINT", "AZURE_IDENTITY_ENDPOINT", "IDENTITY_ENDPOINT"},
     DW_DRIVER_AZURE,
     MACHINE},
    {{"AZURE_MSI_RESOURCE_ID"}, DW_DRIVER_AZURE, MACHINE},
    {{"AZURE_OBJECT_ID"}, DW_DRIVER_AZURE, MACHINE},
    {{"AZURE_POD_IDENTITY_AUTHORITY_HOST"}, DW_DRIVER_AZURE},
    {{"AZURE_SKIP_SIGNATURE"}, DW_DRIVER_AZURE, ANONYMOUS},
    {{"AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_KEY", "AZURE_STORAGE_ACCESS_KEY",
      "AZURE_STORAGE_MASTER_KEY"},
     DW_DRIVER_AZURE,
     KEY},
    {{"AZURE_STORAGE_ACCOUNT_NAME", "AZURE_STORAGE_ACCOUNT"}, DW_DRIVER_AZURE},
    {{"AZURE_STORAGE_AUTHORITY_HOST", "AZURE_AUTHORITY_HOST"}, DW_DRIVER_AZURE},
    {{"AZURE_STORAGE_CLIENT_ID", "AZURE_CLIENT_ID"},
     DW_DRIVER_AZURE,
     MACHINE,
     .proved_by = CLIENT_SECRET | FEDERATION | UNSUPPORTED,
     .is_shared = true},
    {{"AZURE_STORAGE_CLIENT_SECRET", "AZURE_CLIENT_SECRET"}, DW_DRIVER_AZURE, CLIENT_SECRET},
    {{"AZURE_STORAGE_CONNECTION_STRING"}, DW_DRIVER_AZURE, CONNECTION},
    {{"AZURE_STORAGE_ENCRYPTION_KEY"}, DW_DRIVER_AZURE},
    {{"AZURE_STORAGE_ENCRYPTION_SCOPE"}, DW_DRIVER_AZURE},
    {{"AZURE_STORAGE_ENDPOINT", "AZURE_ENDPOINT"}, DW_DRIVER_AZURE},
    {{"AZURE_STORAGE_LIST_START_FROM"}, DW_DRIVER_AZURE},
    {{"AZURE_STORAGE_SAS_TOKEN", "AZURE_STORAGE_SAS_KEY"}, DW_DRIVER_AZURE, TOKEN},
    {{"AZURE_STORAGE_TENANT_ID", "AZURE_STORAGE_AUTHORITY_ID", "AZURE_TENANT_ID",
      "AZURE_AUTHORITY_ID"},
     DW_DRIVER_AZURE},
    {{"AZURE_STORAGE_TOKEN"}, DW_DRIVER_AZURE, BEARER},
    {{"AZURE_STORAGE_USE_EMULATOR"}, DW_DRIVER_AZURE},
    {{"AZURE_USE_AZURE_CLI"}, DW_DRIVER_AZURE, LOGIN},
    {{"AZURE_USE_FABRIC_ENDPOINT"}, DW_DRIVER_AZURE},
    {{"AZURE_USERNAME"}, DW_DRIVER_AZURE, UNSUPPORTED},
    {{"AZURITE_BLOB_STORAGE_URL"}, DW_DRIVER_AZURE},
    {{"IDENTITY_HEADER"}, DW_DRIVER_AZURE, MACHINE},

    {{"CLOUDSDK_CONFIG"}, DW_DRIVER_GCS, TOKEN, .is_shared = true},
    {{"GCE_METADATA_HOST"}, DW_DRIVER_GCS},
    {{"GOOGLE_BASE_URL"}, DW_DRIVER_GCS},
    {{"GOOGLE_BEARER_TOKEN"}, DW_DRIVER_GCS, BEARER},
    {{"GOOGLE_EXTERNAL_ACCOUNT_ALLOW_EXECUTABLES"}, DW_DRIVER_GCS},
    {{"GOOGLE_KMS_KEY_NAME"}, DW_DRIVER_GCS},
    {{"GOOGLE_SERVICE_ACCOUNT", "GOOGLE_SERVICE_ACCOUNT_PATH"}, DW_DRIVER_GCS, PROFILE},
    {{"GOOGLE_APPLICATION_CREDENTIALS"}, DW_DRIVER_GCS, PROFILE},
    {{"GOOGLE_SERVICE_ACCOUNT_KEY"}, DW_DRIVER_GCS, KEY},
    {{"GOOGLE_SKIP_SIGNATURE"}, DW_DRIVER_GCS, ANONYMOUS},
    {{"GOOGLE_TOKEN_URL"}, DW_DRIVER_GCS},
    {{"SERVICE_ACCOUNT"}, DW_DRIVER_GCS, PROFILE},
    {{"STORAGE_EMULATOR_HOST"}, DW_DRIVER_GCS},
};

static const char *known_names[DW_COUNT(known) * MAX_NAMES + 1];

static void collect_names(void)
{
    size_t count = 0;
    for (size_t i = 0; i < DW_COUNT(known); i++)
        for (size_t n = 0; n < MAX_NAMES && known[i].names[n]; n++)
            known_names[count++] = known[i].names[n];
}

const char *const *dw_store_setting_names(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, collect_names);
    return known_names;
}

const char *dw_setting_first_name(const char *name)
{
    for (size_t i = 0; i < DW_COUNT(known); i++)
        for (size_t n = 0; n < MAX_NAMES && known[i].names[n]; n++)
            if (strcmp(known[i].names[n], name) == 0)
                return known[i].names[0];
    return name;
}

static dw_code check_name(const char *name, dw_error *err)
{
    dw_suggestion suggestion = {.word = name};
    for (const char *const *other = dw_store_setting_names(); *other; other++) {
        if (strcmp(*other, name) == 0)
            return DW_OK;
        dw_suggest(&suggestion, *other);
    }
    dw_error_set(err, DW_ERR_BAD_STORE_SETTING, "%s is not a store setting", name);
    return suggestion.best ? dw_error_hint(err, "did you mean %s?", suggestion.best) : DW_INVALID;
}

static void put(dw_cloud_settings *settings, dw_map *map, const char *name, dw_str value)
{
    char *copy = dw_arena_copy(&settings->text, dw_trim(value));
    dw_map_put(map, dw_str_of(dw_setting_first_name(name)), NULL)->pointer = copy;
}

void dw_cloud_settings_set(dw_cloud_settings *settings, const char *name, dw_str value)
{
    put(settings, &settings->own, name, value);
}

static const char *option_value(const dw_store_options *options, const char *name)
{
    for (size_t i = options->setting_count; i-- > 0;)
        if (strcmp(options->settings[i].name, name) == 0)
            return options->settings[i].value;
    return NULL;
}

/* From `options`, or from the environment if that is NULL. */
static const char *find_value(const known_setting *setting, dw_driver driver,
                              const dw_store_options *options)
{
    const char *found = NULL;
    if (setting->driver != driver && setting->driver != EVERY_CLOUD)
        return NULL;
    for (size_t n = 0; n < MAX_NAMES && setting->names[n] && !(found && *found); n++) {
        const char *name = setting->names[n];
        const char *value = options ? option_value(options, name) : getenv(name);
        found = value ? value : found;
    }
    return found;
}

dw_code dw_cloud_settings_load(dw_cloud_settings *settings, dw_driver driver,
                               const dw_store_options *options, dw_error *err)
{
    for (size_t i = 0; i < options->setting_count; i++)
        DW_TRY(check_name(options->settings[i].name, err));
    unsigned own_sources = 0, needed_proofs = 0;
    for (const known_setting *setting = known; setting < known + DW_COUNT(known); setting++) {
        const char *value = find_value(setting, driver, options);
        if (value)
            dw_cloud_settings_set(settings, setting->names[0], dw_str_of(value));
        if (!value || !*value || strcasecmp(value, "false") == 0)
            continue;
        if (setting->proved_by)
            needed_proofs |= setting->source | setting->proved_by;
        else
            own_sources |= setting->source;
    }
    unsigned visible = own_sources ? own_sources : needed_proofs;
    for (const known_setting *setting = known; setting < known + DW_COUNT(known); setting++) {
        const char *value = find_value(setting, driver, NULL);
        if (value &&
            (!setting->source || setting->is_shared || !visible || visible & setting->source))
            put(settings, &settings->environment, setting->names[0], dw_str_of(value));
    }
    return DW_OK;
}

void dw_cloud_settings_free(dw_cloud_settings *settings)
{
    dw_map_free(&settings->own);
    dw_map_free(&settings->environment);
    dw_arena_free(&settings->text);
}

static const char *value_in(const dw_map *map, const char *name)
{
    return dw_map_get(map, dw_str_of(dw_setting_first_name(name)));
}

const char *dw_setting_among(const dw_cloud_settings *settings, const char *const *names)
{
    const char *value;
    for (const char *const *name = names; *name; name++)
        if ((value = value_in(&settings->own, *name)) && *value)
            return value;
    for (const char *const *name = names; *name; name++)
        if (!value_in(&settings->own, *name) && (value = value_in(&settings->environment, *name)) &&
            *value)
            return value;
    return NULL;
}

bool dw_setting_is_own(const dw_cloud_settings *settings, const char *name)
{
    return value_in(&settings->own, name) != NULL;
}

bool dw_setting_is_true(const dw_cloud_settings *settings, const char *name)
{
    const char *value = dw_setting(settings, name);
    return value &&
           (strcasecmp(value, "true") == 0 || strcasecmp(value, "yes") == 0 ||
            strcasecmp(value, "on") == 0 || strcasecmp(value, "y") == 0 || strcmp(value, "1") == 0);
}

dw_code dw_setting_number(const dw_cloud_settings *settings, const char *name, int64_t least,
                          int64_t most, int64_t *out, dw_error *err)
{
    const char *value = dw_setting(settings, name);
    if (value && (!dw_parse_int(dw_str_of(value), out) || *out < least || *out > most))
        return dw_fail(err, DW_ERR_BAD_STORE_SETTING,
                       "%s must be a whole number from %" PRId64 " to %" PRId64, name, least, most);
    return DW_OK;
}

void dw_cloud_settings_identity(const dw_cloud_settings *settings, dw_buf *out)
{
    const dw_map *maps[] = {&settings->own, &settings->environment};
    for (size_t layer = 0; layer < DW_COUNT(maps); layer++)
        for (size_t i = 0; i < maps[layer]->entries.count; i++) {
            const dw_map_entry *entry = &maps[layer]->entries.items[i];
            dw_buf_printf(out, "%zu%s=%s", layer, entry->key.data, (const char *)entry->pointer);
            dw_buf_putc(out, '\0');
        }
}
