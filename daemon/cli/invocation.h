/* One parsed command line. */
#pragma once

#include "cli/grammar.h"

typedef DW_VECTOR(const char *) dw_words;

/* Borrows argv. Empty when zeroed. Release with dw_invocation_free(), also after a failure. */
struct dw_invocation {
    const dw_command *command; /* NULL only with --help or `wants_version` */
    bool wants_version;
    dw_words operands;
    dw_words values[DW_OPTION_COUNT]; /* a flag's value is "" */
    dw_arena text;
};

/* Reads on past a mistake, so that --json is known whatever else is wrong. */
dw_code dw_invocation_parse(dw_invocation *out, int argc, char **argv, dw_error *err) DW_CHECKED;
void dw_invocation_free(dw_invocation *invocation);

const char *dw_option_value(const dw_invocation *invocation, dw_option_id id); /* NULL if absent */

/* Whether the command may change a table. */
bool dw_invocation_writes(const dw_invocation *invocation);

/* A new object with the options that map straight to an operation's arguments. */
json_t *dw_invocation_arguments(const dw_invocation *invocation);

/* Sets *err to DW_INVALID, with the command's usage as the hint. */
void dw_usage_error(const dw_invocation *invocation, dw_error *err, const char *format, ...)
    DW_PRINTF(3, 4);
#define dw_fail_usage(...) (dw_usage_error(__VA_ARGS__), DW_INVALID)

/* Sets *index to the place of `word` in `choices`, which ends with NULL. Otherwise refuses it with
 * a suggestion; `what` names it in the message. */
dw_code dw_choose(const char *word, const char *const *choices, const char *what, size_t *index,
                  dw_error *err) DW_CHECKED;
