#include "dw/storage.h"

static const char *const setting_names[] = {
    "AWS_ACCESS_KEY_ID",          "AWS_SECRET_ACCESS_KEY",
    "AWS_ENDPOINT_URL",           "AWS_REGION",
    "AZURE_STORAGE_ACCOUNT_NAME", "AZURE_STORAGE_ACCOUNT_KEY",
    "AZURE_STORAGE_ENDPOINT",     "GOOGLE_APPLICATION_CREDENTIALS",
    "STORAGE_EMULATOR_HOST",      NULL,
};

const char *const *dw_store_setting_names(void)
{
    return setting_names;
}
