/* One parsed command line. */
#pragma once

#include "cli/grammar.h"

typedef DW_VECTOR(const char *) dw_words;

/* Whether `name` starts with one of the prefixes. Having none matches every name. */
bool dw_matches_prefixes(const char *name, const dw_words *prefixes);

typedef struct {
    const char *name;
    dw_words values; /* a flag's value is "" */
} dw_given_option;

/* Borrows argv. Empty when zeroed. Release with dw_invocation_free(), also after a failure. */
typedef struct {
    const dw_operation *command; /* NULL only with --help or `wants_version` */
    bool wants_version;
    dw_words operands;
    DW_VECTOR(dw_given_option) given;
    dw_arena text;
} dw_invocation;

/* Reads on past a mistake, so that --json is known whatever else is wrong. */
dw_code dw_invocation_parse(dw_invocation *out, int argc, char **argv, dw_error *err) DW_CHECKED;
void dw_invocation_free(dw_invocation *invocation);

/* What was given for an option, by its name without dashes. Some command must have that option. */
const dw_words *dw_option_values(const dw_invocation *in, const char *name) DW_NONNULL;
const char *dw_option_value(const dw_invocation *in, const char *name); /* NULL if absent */
/* The place of its value among its choices, or `otherwise` if it is absent. */
size_t dw_option_choice(const dw_invocation *in, const char *name, size_t otherwise);

/* Whether the command may change a table. */
bool dw_invocation_writes(const dw_invocation *invocation);

/* Adds the operation's arguments that the options and words give to the object `out`. */
dw_code dw_invocation_arguments(const dw_invocation *in, const dw_operation *operation, json_t *out,
                                dw_error *err) DW_CHECKED;

/* Sets *err to DW_INVALID, with the command's usage as the hint. */
void dw_usage_error(const dw_invocation *invocation, dw_error *err, const char *format, ...)
    DW_PRINTF(3, 4);
#define dw_fail_usage(...) (dw_usage_error(__VA_ARGS__), DW_INVALID)

/* Sets *index to the place of `word` in `choices`, which ends with NULL. Otherwise refuses it with
 * a suggestion; `what` names it in the message. */
dw_code dw_choose(const char *word, const char *const *choices, const char *what, size_t *index,
                  dw_error *err) DW_CHECKED;
