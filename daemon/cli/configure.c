/* `check-config`, `serve` and `reload`. */

#include "api/problem.h"
#include "cli/commands.h"
#include "serve/check.h"
#include "serve/http/tls_check.h"
#include "serve/private/private.h"
#include "serve/reload.h"
#include "serve/serve.h"

#include <stdlib.h>

static json_t *text(const char *value)
{
    return dw_json_text(dw_str_of(value));
}

static json_t *problems_to_json(const char *path, const dw_config_problems *problems)
{
    json_t *list = json_array();
    for (size_t i = 0; i < problems->list.count; i++) {
        const dw_config_problem *problem = &problems->list.items[i];
        json_array_append_new(list,
                              json_pack("{s:o, s:i, s:o, s:o, s:o}", "file", text(path), "line",
                                        problem->line, "key", text(problem->key), "message",
                                        text(problem->message), "hint", text(problem->hint)));
    }
    return list;
}

dw_code dw_configuration_read(const char *path, dw_config_scope scope, dw_config **out,
                              dw_command_result *answer)
{
    dw_config_options options = {.setting_names = dw_store_setting_names(),
                                 .serves_scheme = dw_store_serves_scheme,
                                 .credentials_directory = getenv("CREDENTIALS_DIRECTORY"),
                                 .scope = scope,
                                 .check_store =
                                     scope == DW_CONFIG_TABLES_ONLY ? NULL : dw_store_check,
                                 .check_tls = dw_tls_check};
    dw_cleanup(dw_config_problems_free) dw_config_problems problems = {0};
    dw_error err;
    dw_code code = dw_config_load(path, &options, out, &problems, &err);
    if (code == DW_OK)
        return DW_OK;
    answer->reply = dw_problem(&err, NULL);
    json_object_set_new(answer->reply, "errors", problems_to_json(path, &problems));
    return code;
}

dw_code dw_command_check_config(const dw_invocation *in, dw_command_result *answer, dw_error *err)
{
    (void)err;
    dw_cleanup(dw_config_freep) dw_config *config = NULL;
    dw_config_scope scope =
        dw_option_value(in, "skip-credentials") ? DW_CONFIG_NO_CREDENTIAL_FILES : DW_CONFIG_WHOLE;
    DW_TRY(dw_configuration_read(in->operands.items[0], scope, &config, answer));
    answer->reply =
        json_pack("{s:b, s:o, s:I, s:I, s:I, s:o}", "valid", true, "listen", text(config->listen),
                  "tables", (json_int_t)config->tables.count, "roots",
                  (json_int_t)config->roots.count, "tokens", (json_int_t)config->tokens.count,
                  "warnings", problems_to_json(in->operands.items[0], &config->warnings));
    return DW_OK;
}

void dw_show_config(dw_screen *screen, const dw_invocation *in, const json_t *reply)
{
    static const char *const counted[][2] = {
        {"tables", "table"}, {"roots", "root"}, {"tokens", "token"}};
    const json_t *warnings = json_object_get(reply, "warnings");
    for (size_t i = 0; i < json_array_size(warnings); i++) {
        dw_say(screen, DW_YELLOW, "warning: ");
        dw_show_configuration_problem(screen, json_array_get(warnings, i));
    }
    dw_say(screen, DW_GREEN, "%s is valid:", in->operands.items[0]);
    for (size_t i = 0; i < DW_COUNT(counted); i++) {
        long long count = dw_integer_at(reply, counted[i][0]);
        dw_say(screen, DW_PLAIN, " %lld %s%s,", count, counted[i][1], dw_plural(count));
    }
    dw_say(screen, DW_PLAIN, " on %s", dw_text_at(reply, "listen"));
    dw_end_line(screen);
}

dw_code dw_command_serve(const dw_invocation *in, dw_command_result *answer, dw_error *err)
{
    dw_serve_options options = {
        .config_path = dw_option_value(in, "config"),
        .listen = dw_option_value(in, "listen"),
        .dry_run = dw_option_value(in, "dry-run"),
        .json_log = dw_option_value(in, "json"),
        .tables = in->operands.items,
        .table_count = in->operands.count,
    };
    if (dw_option_value(in, "check")) {
        DW_TRY(dw_serve_check(&options, &answer->reply, err));
        answer->exit_code = json_is_true(json_object_get(answer->reply, "ok")) ? 0 : 1;
        return DW_OK;
    }
    return (dw_option_value(in, "private") ? dw_serve_private : dw_serve)(&options, err);
}

void dw_show_serve_check(dw_screen *screen, const dw_invocation *in, const json_t *reply)
{
    (void)in;
    dw_show_findings(screen, json_object_get(reply, "findings"));
    long long tables = dw_integer_at(reply, "tables");
    if (json_is_true(json_object_get(reply, "ok")))
        dw_say(screen, DW_GREEN, "The user %s can serve %lld table%s.", dw_text_at(reply, "user"),
               tables, dw_plural(tables));
    else
        dw_say(screen, DW_RED, "The user %s cannot serve all that the configuration names.",
               dw_text_at(reply, "user"));
    dw_end_line(screen);
    if (json_is_true(json_object_get(reply, "skipped_writes"))) {
        dw_say(screen, DW_PLAIN, "This is a dry run, so no write to an object store was tried.");
        dw_end_line(screen);
    }
}

dw_code dw_command_reload(const dw_invocation *in, dw_command_result *answer, dw_error *err)
{
    return dw_reload_ask(in->operands.items[0], &answer->reply, err);
}

void dw_show_reload(dw_screen *screen, const dw_invocation *in, const json_t *reply)
{
    (void)in;
    dw_say(screen, DW_GREEN, "The daemon took the new configuration.");
    if (json_is_true(json_object_get(reply, "needs_restart")))
        dw_say(screen, DW_YELLOW, " Its new `listen` takes effect at the next restart.");
    dw_end_line(screen);
}
