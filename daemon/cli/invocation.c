#include "cli/invocation.h"

#include "dw/text.h"

#include <assert.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct {
    dw_invocation *out;
    char **next, **end;
    bool options_ended;
} parser;

bool dw_matches_prefixes(const char *name, const dw_words *prefixes)
{
    for (size_t i = 0; i < prefixes->count; i++)
        if (dw_str_starts(dw_str_of(name), prefixes->items[i]))
            return true;
    return prefixes->count == 0;
}

static dw_words *find_values(const dw_invocation *in, const char *name)
{
    for (size_t i = 0; i < in->given.count; i++)
        if (strcmp(in->given.items[i].name, name) == 0)
            return &in->given.items[i].values;
    return NULL;
}

const dw_words *dw_option_values(const dw_invocation *in, const char *name)
{
    static const dw_words none;
    assert(dw_option_find(NULL, name));
    const dw_words *values = find_values(in, name);
    return values ? values : &none;
}

const char *dw_option_value(const dw_invocation *in, const char *name)
{
    const dw_words *values = dw_option_values(in, name);
    return values->count > 0 ? values->items[0] : NULL;
}

size_t dw_option_choice(const dw_invocation *in, const char *name, size_t otherwise)
{
    const char *value = dw_option_value(in, name);
    for (size_t i = 0; value && dw_option_find(in->command, name)->choices[i]; i++)
        if (strcmp(value, dw_option_find(in->command, name)->choices[i]) == 0)
            return i;
    return otherwise;
}

void dw_usage_error(const dw_invocation *invocation, dw_error *err, const char *format, ...)
{
    dw_cleanup(dw_buf_free) dw_buf message = {0};
    dw_buf_format_args(&message, format);
    dw_error_set(err, DW_ERR_USAGE, "%s", dw_buf_cstr(&message));
    const dw_operation *command = invocation->command;
    if (command)
        dw_error_hint(err, "usage: deltawarden %s %s; --help has examples", command->name,
                      command->operands);
    else
        dw_error_hint(err, "deltawarden --help lists the commands");
}

dw_code dw_choose(const char *word, const char *const *choices, const char *what, size_t *index,
                  dw_error *err)
{
    dw_suggestion suggestion = {.word = word};
    dw_cleanup(dw_buf_free) dw_buf all = {0};
    for (size_t i = 0; choices[i]; i++) {
        if (strcmp(word, choices[i]) == 0) {
            *index = i;
            return DW_OK;
        }
        dw_suggest(&suggestion, choices[i]);
        dw_buf_printf(&all, "%s%s", i ? ", " : "", choices[i]);
    }
    dw_error_set(err, DW_ERR_USAGE, "'%s' is not %s", word, what);
    if (suggestion.best)
        dw_error_hint(err, "did you mean '%s'?", suggestion.best);
    else
        dw_error_hint(err, "choose from %s", dw_buf_cstr(&all));
    return DW_INVALID;
}

static dw_code read_command(dw_invocation *out, const char *word, dw_error *err)
{
    dw_suggestion suggestion = {.word = word};
    for (const dw_operation *command = NULL; (command = dw_next_command(command));) {
        if (strcmp(word, command->name) == 0 ||
            (command->alias && strcmp(word, command->alias) == 0)) {
            out->command = command;
            return DW_OK;
        }
        dw_suggest(&suggestion, command->name);
    }
    dw_usage_error(out, err, "unknown command '%s'", word);
    return suggestion.best ? dw_error_hint(err, "did you mean '%s'?", suggestion.best) : DW_INVALID;
}

static dw_code unknown_option(const dw_invocation *out, const char *name, dw_error *err)
{
    dw_suggestion suggestion = {.word = name + strspn(name, "-")};
    const dw_option *option;
    for (const dw_operation *command = NULL; (command = dw_next_command(command));)
        for (size_t i = 0; (option = dw_command_option(command, i)); i++)
            if (!out->command || out->command == command)
                dw_suggest(&suggestion, option->name);
    dw_usage_error(out, err, "unknown option '%s'", name);
    return suggestion.best ? dw_error_hint(err, "did you mean --%s?", suggestion.best) : DW_INVALID;
}

static bool is_number(const char *text)
{
    char *end;
    return isfinite(strtod(text, &end)) && end != text && *end == '\0';
}

static void record(dw_invocation *out, const dw_option *option, const char *value)
{
    if (!find_values(out, option->name))
        *dw_vector_push(&out->given) = (dw_given_option){.name = option->name};
    dw_words *values = find_values(out, option->name);
    *dw_vector_push(values) = value;
}

static dw_code add_value(dw_invocation *out, const dw_option *option, const char *value,
                         dw_error *err)
{
    int64_t integer;
    size_t choice;
    if (!*value)
        return dw_fail_usage(out, err, "--%s needs a value (%s)", option->name,
                             option->placeholder);
    if (option->kind == DW_OPTION_INTEGER && !dw_parse_int(dw_str_of(value), &integer))
        return dw_fail_usage(out, err, "--%s takes a whole number, not '%s'", option->name, value);
    if (option->kind == DW_OPTION_NUMBER && !is_number(value))
        return dw_fail_usage(out, err, "--%s takes a number of %s, not '%s'", option->name,
                             option->placeholder, value);
    if (option->kind != DW_OPTION_FILE && !dw_utf8_is_valid(dw_str_of(value)))
        return dw_fail_usage(out, err, "the value of --%s is not UTF-8", option->name);
    if (!dw_option_repeats(option) && find_values(out, option->name))
        return dw_fail_usage(out, err, "--%s is given twice", option->name);
    if (option->choices)
        DW_TRY(dw_choose(value, option->choices,
                         dw_arena_printf(&out->text, "a value of --%s", option->name), &choice,
                         err));
    record(out, option, value);
    return DW_OK;
}

/* A comma between backticks belongs to a column's name. */
static dw_code add_list(dw_invocation *out, const dw_option *option, const char *list,
                        dw_error *err)
{
    bool quoted = false;
    for (const char *start = list, *at = list;; at++) {
        quoted ^= *at == '`';
        if (*at && (*at != ',' || quoted))
            continue;
        dw_str item = dw_trim((dw_str){start, (size_t)(at - start)});
        DW_TRY(add_value(out, option, dw_arena_copy(&out->text, item), err));
        if (!*at)
            return DW_OK;
        start = at + 1;
    }
}

/* Another command's option is read too, so that check() can say that this one does not take it. */
static const dw_option *find_option(const dw_invocation *in, const char *word)
{
    const char *name = strcmp(word, "-h") == 0 ? "help" : word[1] == '-' ? word + 2 : "";
    const dw_option *own = dw_option_find(in->command, name);
    return own ? own : dw_option_find(NULL, name);
}

static dw_code read_option(parser *p, const char *word, dw_error *err)
{
    dw_invocation *out = p->out;
    const char *equals = strchrnul(word, '=');
    const char *name = dw_arena_copy(&out->text, (dw_str){word, (size_t)(equals - word)});
    const dw_option *option = find_option(out, name);
    if (!option)
        return unknown_option(out, name, err);
    if (option->kind == DW_OPTION_FLAG) {
        if (*equals)
            return dw_fail_usage(out, err, "%s takes no value", name);
        record(out, option, "");
        return DW_OK;
    }
    /* Taking "--dry-run" for a forgotten value would make a real run of it. */
    bool follows = p->next < p->end && strncmp(*p->next, "--", 2) != 0;
    const char *value = *equals ? equals + 1 : follows ? *p->next++ : "";
    return option->kind == DW_OPTION_LIST ? add_list(out, option, value, err)
                                          : add_value(out, option, value, err);
}

static dw_code read_word(parser *p, dw_error *err)
{
    dw_invocation *out = p->out;
    const char *word = *p->next++;
    bool is_option = !p->options_ended && word[0] == '-' && word[1] != '\0';
    if (is_option && strcmp(word, "--") == 0)
        p->options_ended = true;
    else if (!out->command && strcmp(word, "--version") == 0)
        out->wants_version = true;
    else if (!out->command && strcmp(word, "help") == 0)
        return read_option(p, "--help", err);
    else if (is_option)
        return read_option(p, word, err);
    else if (!out->command)
        return read_command(out, word, err);
    else
        *dw_vector_push(&out->operands) = word;
    return DW_OK;
}

static dw_code check_combination(const dw_invocation *in, const dw_option *option, dw_error *err)
{
    if (option->needs && !dw_option_value(in, option->needs))
        return dw_fail_usage(in, err, "--%s needs --%s", option->name, option->needs);
    for (size_t i = 0; i < DW_COUNT(option->excludes) && option->excludes[i]; i++)
        if (dw_option_value(in, option->excludes[i]))
            return dw_fail_usage(in, err, "--%s cannot be combined with --%s", option->name,
                                 option->excludes[i]);
    return DW_OK;
}

static dw_code check(const dw_invocation *in, dw_error *err)
{
    const dw_operation *command = in->command;
    if (!command)
        return dw_fail_usage(in, err, "no command was given");
    for (size_t i = 0; i < in->given.count; i++)
        if (!dw_option_find(command, in->given.items[i].name))
            return dw_fail_usage(in, err, "%s does not take --%s", command->name,
                                 in->given.items[i].name);
    const dw_option *option;
    for (size_t i = 0; (option = dw_command_option(command, i)); i++)
        if (dw_option_value(in, option->name))
            DW_TRY(check_combination(in, option, err));
    if (in->operands.count < command->fewest)
        return dw_fail_usage(in, err, "%s needs %s", command->name, command->operands);
    if (in->operands.count > command->most)
        return dw_fail_usage(in, err, "unexpected '%s'", in->operands.items[command->most]);
    for (size_t i = 0; i < in->operands.count; i++)
        if (!*in->operands.items[i])
            return dw_fail_usage(in, err, "an argument of %s is empty", command->name);
    return DW_OK;
}

dw_code dw_invocation_parse(dw_invocation *out, int argc, char **argv, dw_error *err)
{
    parser p = {.out = out, .next = argv + 1, .end = argv + argc};
    dw_code first = DW_OK;
    for (dw_error later; p.next < p.end;) {
        dw_code code = read_word(&p, first == DW_OK ? err : &later);
        if (first == DW_OK)
            first = code;
    }
    DW_TRY(first);
    if (out->wants_version && out->command)
        return dw_fail_usage(out, err, "--version stands alone, or after the command");
    return out->wants_version || dw_option_value(out, "help") ? DW_OK : check(out, err);
}

void dw_invocation_free(dw_invocation *invocation)
{
    free(invocation->operands.items);
    for (size_t i = 0; i < invocation->given.count; i++)
        free(invocation->given.items[i].values.items);
    free(invocation->given.items);
    dw_arena_free(&invocation->text);
}

bool dw_invocation_writes(const dw_invocation *invocation)
{
    return invocation->command && dw_option_find(invocation->command, "dry-run") &&
           !dw_option_value(invocation, "dry-run") && !dw_option_value(invocation, "plan");
}

static dw_code add_key_values(const dw_invocation *in, const dw_option *option, dw_words pairs,
                              json_t *out, dw_error *err)
{
    const char *dashes = option->name ? "--" : "",
               *name = option->name ? option->name : in->command->name;
    for (size_t i = 0; i < pairs.count; i++) {
        const char *pair = pairs.items[i];
        size_t size = strcspn(pair, "=");
        if (size == 0 || !pair[size] || !dw_utf8_is_valid(dw_str_of(pair)))
            return dw_fail_usage(in, err, "%s%s takes %s, not '%s'", dashes, name,
                                 option->placeholder, pair);
        if (json_object_getn(out, pair, size))
            return dw_fail_usage(in, err, "%s%s names '%.*s' twice", dashes, name, (int)size, pair);
        const char *value = pair + size + 1;
        json_object_setn_new(out, pair, size, *value ? json_string(value) : json_null());
    }
    return DW_OK;
}

static dw_code add_column_types(const dw_invocation *in, dw_words words, json_t *out, dw_error *err)
{
    if (words.count % 2 != 0) {
        dw_usage_error(in, err, "the column '%s' has no type", words.items[words.count - 1]);
        return dw_error_hint(err, "give pairs of COLUMN and TYPE, and quote a type that has "
                                  "spaces or brackets, as in 'decimal(12, 2)'");
    }
    for (size_t i = 0; i < words.count; i += 2)
        json_array_append_new(out, json_pack("{s:o, s:o}", "column",
                                             dw_json_text(dw_str_of(words.items[i])), "type",
                                             dw_json_text(dw_str_of(words.items[i + 1]))));
    return DW_OK;
}

static dw_code read_txn(const dw_invocation *in, const char *txn, json_t **out, dw_error *err)
{
    const char *colon = strrchr(txn, ':');
    int64_t version;
    if (!colon || colon == txn || !dw_parse_int(dw_str_of(colon + 1), &version))
        return dw_fail_usage(in, err, "--txn takes APP:N, as in loader:17, not '%s'", txn);
    *out = json_pack("{s:s%, s:I}", "appId", txn, (size_t)(colon - txn), "version",
                     (json_int_t)version);
    return DW_OK;
}

/* The caller releases *out, also after a failure. */
static dw_code to_json(const dw_invocation *in, const dw_option *option, dw_words words,
                       json_t **out, dw_error *err)
{
    switch (option->kind) {
    case DW_OPTION_FLAG:
        *out = json_true();
        break;
    case DW_OPTION_INTEGER:
        *out = json_integer(strtoll(words.items[0], NULL, 10));
        break;
    case DW_OPTION_NUMBER:
        *out = json_real(strtod(words.items[0], NULL));
        break;
    case DW_OPTION_SIZE:
    case DW_OPTION_TEXT:
    case DW_OPTION_FILE:
        *out = dw_json_text(dw_str_of(words.items[0]));
        break;
    case DW_OPTION_LIST:
        *out = json_array();
        for (size_t i = 0; i < words.count; i++)
            json_array_append_new(*out, dw_json_text(dw_str_of(words.items[i])));
        break;
    case DW_OPTION_KEY_VALUES:
        return add_key_values(in, option, words, *out = json_object(), err);
    case DW_OPTION_COLUMN_TYPES:
        return add_column_types(in, words, *out = json_array(), err);
    case DW_OPTION_TXN:
        return read_txn(in, words.items[0], out, err);
    }
    return DW_OK;
}

dw_code dw_invocation_arguments(const dw_invocation *in, const dw_operation *operation, json_t *out,
                                dw_error *err)
{
    for (const dw_option *option = operation->options; option->kind; option++) {
        dw_words words = option->name ? *dw_option_values(in, option->name) : (dw_words){0};
        if (option->takes_words)
            words = (dw_words){.items = in->operands.items + 1, .count = in->operands.count - 1};
        if (!option->argument || words.count == 0)
            continue;
        dw_json_auto *value = NULL;
        DW_TRY(to_json(in, option, words, &value, err));
        json_object_set(out, option->argument, value);
    }
    return DW_OK;
}
