/* The table of operations as the command line sees it, with the options that rows need not list. */
#pragma once

#include "api/operations.h"

/* The command after `previous`, or the first for NULL. NULL after the last. */
const dw_operation *dw_next_command(const dw_operation *previous);

/* A command's options in the order of its help, and NULL past the last: its own, then those for
 * --server if it can go through a daemon, and then dw_common_options. */
const dw_option *dw_command_option(const dw_operation *command, size_t index);

/* NULL if the command has no such option. With a NULL command, the first that any command has. */
const dw_option *dw_option_find(const dw_operation *command, const char *name);

extern const dw_option dw_common_options[2];  /* --json and --help */
extern const char *const dw_type_questions[]; /* the first operand of `types`; ends with NULL */
extern const char *const dw_exit_meanings[6];
