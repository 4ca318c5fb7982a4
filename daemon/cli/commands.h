/* What each command does, and how its reply looks to a person. See dw_command. */
#pragma once

#include "cli/invocation.h"

/* Runs the operation of the command's name on its TABLE, with the options as arguments. */
dw_code dw_run_operation(const dw_invocation *in, dw_answer *answer, dw_error *err);
dw_code dw_run_append(const dw_invocation *in, dw_answer *answer, dw_error *err);
dw_code dw_run_audit(const dw_invocation *in, dw_answer *answer, dw_error *err);
dw_code dw_run_check_config(const dw_invocation *in, dw_answer *answer, dw_error *err);
dw_code dw_run_commit(const dw_invocation *in, dw_answer *answer, dw_error *err);
dw_code dw_run_create(const dw_invocation *in, dw_answer *answer, dw_error *err);
dw_code dw_run_rewrite(const dw_invocation *in, dw_answer *answer, dw_error *err);
dw_code dw_run_serve(const dw_invocation *in, dw_answer *answer, dw_error *err);
dw_code dw_run_types(const dw_invocation *in, dw_answer *answer, dw_error *err);
dw_code dw_run_widen(const dw_invocation *in, dw_answer *answer, dw_error *err);

void dw_show_audit(dw_screen *screen, const dw_invocation *in, const json_t *reply);
void dw_show_config(dw_screen *screen, const dw_invocation *in, const json_t *reply);
void dw_show_rewrite(dw_screen *screen, const dw_invocation *in, const json_t *reply);
void dw_show_status(dw_screen *screen, const dw_invocation *in, const json_t *reply);
void dw_show_types(dw_screen *screen, const dw_invocation *in, const json_t *reply);
void dw_show_write(dw_screen *screen, const dw_invocation *in, const json_t *reply);

void dw_show_findings(dw_screen *screen, const json_t *findings);
void dw_show_problem(dw_screen *screen, const json_t *problem);
void dw_show_help(dw_screen *screen, const dw_command *command); /* NULL for the overview */
