/* What each command does, and how its reply looks to a person. */
#pragma once

#include "cli/invocation.h"
#include "cli/screen.h"

typedef struct {
    json_t *reply; /* after a failure, a problem object or NULL */
    int exit_code; /* for a command that ran, yet has bad news */
} dw_command_result;

typedef struct {
    const char *command;
    dw_code (*run)(const dw_invocation *, dw_command_result *, dw_error *);
    void (*show)(dw_screen *, const dw_invocation *, const json_t *reply);
} dw_handler;

/* Most commands run their operation on their TABLE, and print its reply with dw_show_reply(). */
dw_handler dw_handler_of(const dw_operation *command);

dw_code dw_command_append(const dw_invocation *in, dw_command_result *answer, dw_error *err);
dw_code dw_command_audit(const dw_invocation *in, dw_command_result *answer, dw_error *err);
dw_code dw_command_check_config(const dw_invocation *in, dw_command_result *answer, dw_error *err);
dw_code dw_command_findings(const dw_invocation *in, dw_command_result *answer, dw_error *err);
dw_code dw_command_jobs(const dw_invocation *in, dw_command_result *answer, dw_error *err);
dw_code dw_command_tables(const dw_invocation *in, dw_command_result *answer, dw_error *err);
dw_code dw_command_reload(const dw_invocation *in, dw_command_result *answer, dw_error *err);
dw_code dw_command_serve(const dw_invocation *in, dw_command_result *answer, dw_error *err);
dw_code dw_command_types(const dw_invocation *in, dw_command_result *answer, dw_error *err);

void dw_show_audit(dw_screen *screen, const dw_invocation *in, const json_t *reply);
void dw_show_config(dw_screen *screen, const dw_invocation *in, const json_t *reply);
void dw_show_daemon_findings(dw_screen *screen, const dw_invocation *in, const json_t *reply);
void dw_show_jobs(dw_screen *screen, const dw_invocation *in, const json_t *reply);
void dw_show_tables(dw_screen *screen, const dw_invocation *in, const json_t *reply);
void dw_show_reload(dw_screen *screen, const dw_invocation *in, const json_t *reply);
void dw_show_serve_check(dw_screen *screen, const dw_invocation *in, const json_t *reply);
void dw_show_rewrite(dw_screen *screen, const dw_invocation *in, const json_t *reply);
void dw_show_status(dw_screen *screen, const dw_invocation *in, const json_t *reply);
void dw_show_history(dw_screen *screen, const dw_invocation *in, const json_t *reply);
void dw_show_types(dw_screen *screen, const dw_invocation *in, const json_t *reply);
void dw_show_reply(dw_screen *screen, const dw_invocation *in, const json_t *reply);

dw_style dw_style_of_severity(dw_severity severity);
void dw_say_place(dw_screen *screen, const json_t *finding); /* its version and column, if any */
void dw_show_hint(dw_screen *screen, size_t indent, const char *hint); /* nothing for "" */
void dw_show_findings(dw_screen *screen, const json_t *findings);
/* `tables` holds {"table", "findings"}. Folded notes name their tables, without their messages. */
void dw_show_findings_by_code(dw_screen *screen, const json_t *tables, bool folds_notes);
void dw_show_configuration_problem(dw_screen *screen, const json_t *fault);
void dw_show_problem(dw_screen *screen, const json_t *problem);
void dw_show_help(dw_screen *screen, const dw_operation *command); /* NULL for the overview */

/* Writes an audit's reply as JUnit XML, with a test case for each table. */
dw_code dw_junit_write(const char *path, const json_t *reply, dw_error *err) DW_CHECKED;

/* Loads a configuration file. On failure answer->reply is a problem object whose `errors` lists
 * every fault as {file, line, key, message, hint}. Release *out with dw_config_freep(). */
dw_code dw_configuration_read(const char *path, dw_config_scope scope, dw_config **out,
                              dw_command_result *answer) DW_CHECKED;
