#include "serve/common/settings.h"

#include "api/discover.h"
#include "dw/input.h"
#include "dw/limits.h"
#include "serve/common/journal.h"

#include <stdlib.h>

static void log_problems(int priority, const char *path, const dw_config_problems *problems,
                         size_t first)
{
    for (size_t i = first; i < problems->list.count; i++) {
        const dw_config_problem *problem = &problems->list.items[i];
        dw_journal(priority, &(dw_journal_fields){.hint = problem->hint}, "%s:%d: %s%s%s", path,
                   problem->line, problem->key, *problem->key ? ": " : "", problem->message);
    }
}

static dw_code read_config(const dw_serve_options *options, dw_config **out, dw_error *err)
{
    if (!options->config_path) {
        *out = dw_config_default();
        return DW_OK;
    }
    dw_config_options context = {.setting_names = dw_store_setting_names(),
                                 .serves_scheme = dw_store_serves_scheme,
                                 .credentials_directory = getenv("CREDENTIALS_DIRECTORY"),
                                 .listen = options->listen};
    dw_cleanup(dw_config_problems_free) dw_config_problems problems = {0};
    dw_code code = options->config_text.data
                       ? dw_config_parse(options->config_text, options->config_path, &context, out,
                                         &problems, err)
                       : dw_config_load(options->config_path, &context, out, &problems, err);
    log_problems(LOG_ERR, options->config_path, &problems, 1);
    if (code == DW_OK)
        log_problems(LOG_WARNING, options->config_path, &(*out)->warnings, 0);
    return code;
}

static dw_code add_table_argument(dw_config *config, const char *typed, dw_error *err)
{
    dw_cleanup(dw_freep) char *location = dw_table_location(typed);
    dw_cleanup(dw_store_closep) dw_store *store = NULL;
    DW_TRY(dw_store_open(location, &(dw_store_options){.read_only = true}, &store, err));
    dw_cleanup(dw_freep) char *name = dw_table_default_name(store);
    for (size_t i = 0; i < config->tables.count; i++) {
        if (strcmp(config->tables.items[i].name, name) == 0) {
            dw_error_set(err, DW_ERR_DUPLICATE_TABLE, "two tables would be named \"%s\"", name);
            return dw_error_hint(err, "give each a name under `tables` in a --config file");
        }
    }
    *dw_vector_push(&config->tables) =
        (dw_config_table){.name = dw_arena_copy(&config->text, dw_str_of(name)),
                          .uri = dw_arena_copy(&config->text, dw_str_of(location)),
                          .policy = config->policy};
    return DW_OK;
}

static dw_code read_pem(const char *path, dw_buf *out, dw_error *err)
{
    int cause = dw_read_file(path, DW_MAX_CREDENTIAL_BYTES, out);
    if (cause != 0)
        return dw_fail(err, DW_ERR_BAD_CERTIFICATE, "cannot read %s: %s", path, strerror(cause));
    if (!strstr(dw_buf_cstr(out), "-----BEGIN ")) {
        dw_error_set(err, DW_ERR_BAD_CERTIFICATE, "%s is not in PEM form", path);
        return dw_error_hint(err, "convert it with `openssl x509` or `openssl pkey`");
    }
    return DW_OK;
}

static dw_code apply_options(dw_config *config, const dw_serve_options *options, dw_error *err)
{
    if (options->listen)
        config->listen = options->listen;
    config->dry_run |= options->dry_run;
    if (options->json_log)
        config->log_format = DW_LOG_FORMAT_JSON;
    for (size_t i = 0; i < options->table_count; i++)
        DW_TRY(add_table_argument(config, options->tables[i], err));
    return dw_config_check_listen(config, config->listen, err);
}

dw_code dw_settings_load(const dw_serve_options *options, dw_settings **out, dw_error *err)
{
    DW_TRY(dw_crypto_load(err));
    dw_cleanup(dw_settings_releasep) dw_settings *settings = dw_alloc(1, sizeof *settings);
    settings->references = 1;
    DW_TRY(read_config(options, &settings->config, err));
    dw_config *config = settings->config;
    DW_TRY(apply_options(config, options, err));
    if (config->tls.certificate) {
        DW_TRY(read_pem(config->tls.certificate, &settings->certificate, err));
        DW_TRY(read_pem(config->tls.key, &settings->key, err));
    }
    settings->token_digests = dw_alloc(config->tokens.count + 1, sizeof(dw_digest));
    for (size_t i = 0; i < config->tokens.count; i++)
        settings->token_digests[i] = dw_sha256(dw_str_of(config->tokens.items[i].secret));
    *out = dw_settings_retain(settings);
    return DW_OK;
}

dw_settings *dw_settings_retain(dw_settings *settings)
{
    settings->references++;
    return settings;
}

void dw_settings_releasep(dw_settings **pointer)
{
    dw_settings *settings = *pointer;
    *pointer = NULL;
    if (!settings || --settings->references > 0)
        return;
    if (settings->key.data)
        explicit_bzero(settings->key.data, settings->key.size);
    dw_buf_free(&settings->key);
    dw_buf_free(&settings->certificate);
    dw_config_freep(&settings->config);
    free(settings->token_digests);
    free(settings);
}
