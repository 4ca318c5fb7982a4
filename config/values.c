/* Mappings, lists and scalars, each checked as it is read. */
#include "loader.h"

#include "dw/text.h"

#include <inttypes.h>
#include <stdlib.h>

static const char *hint_for(const char *word, const char *what, const char *const *choices,
                            dw_buf *hint)
{
    dw_suggestion suggestion = {.word = word};
    for (const char *const *choice = choices; *choice; choice++)
        dw_suggest(&suggestion, *choice);
    if (suggestion.best) {
        dw_buf_printf(hint, "did you mean %s?", suggestion.best);
    } else if (strpbrk(word, ":=")) {
        dw_buf_puts(hint, "write a key, a colon, a space and then its value");
    } else {
        dw_buf_printf(hint, "the %s are ", what);
        for (const char *const *choice = choices; *choice; choice++)
            dw_buf_printf(hint, "%s%s", choice == choices ? "" : ", ", *choice);
    }
    return dw_buf_cstr(hint);
}

static bool is_listed(const char *word, const char *const *words)
{
    while (*words && strcmp(*words, word) != 0)
        words++;
    return *words != NULL;
}

static bool has_kind(dw_loader *loader, const dw_yaml *node, dw_yaml_kind kind, const char *wanted,
                     const char *hint)
{
    if (node && node->kind != kind && node->kind != DW_YAML_NULL && node->kind != DW_YAML_FAULTY)
        dw_config_report(loader->problems, node, hint, "expected %s", wanted);
    return node && node->kind == kind;
}

void dw_load_unique(dw_loader *loader, const dw_yaml *node, const char *value, dw_map *lines,
                    const char *hint)
{
    bool first = false;
    dw_map_entry *seen = dw_map_put(lines, dw_str_of(value), &first);
    if (first)
        seen->number = node->line;
    else
        dw_config_report(loader->problems, node, hint, "duplicate of line %" PRId64, seen->number);
}

bool dw_load_mapping(dw_loader *loader, const dw_yaml *node, const char *const *keys)
{
    dw_cleanup(dw_buf_free) dw_buf hint = {0};
    dw_buf_printf(&hint, "write `%s: ...`, with a space after the colon", keys[0]);
    if (!has_kind(loader, node, DW_YAML_MAPPING, "keys with values", dw_buf_cstr(&hint)))
        return node && node->kind == DW_YAML_NULL;

    dw_cleanup(dw_map_free) dw_map lines = {0};
    for (const dw_yaml *child = node->child; child; child = child->next) {
        hint.size = 0;
        if (is_listed(child->key, keys))
            dw_load_unique(loader, child, child->key, &lines,
                           "keep one, or start a new item of a list with a dash");
        else
            dw_config_report(loader->problems, child,
                             hint_for(child->key, "keys here", keys, &hint), "unknown key");
    }
    return true;
}

const dw_yaml *dw_load_items(dw_loader *loader, const dw_yaml *node)
{
    return has_kind(loader, node, DW_YAML_LIST, "a list", "start each item with a dash and a space")
               ? node->child
               : NULL;
}

void dw_load_each(dw_loader *loader, const dw_yaml *node, dw_item_loader load, void *target)
{
    if (node && node->kind == DW_YAML_SCALAR) {
        load(loader, node, target);
        return;
    }
    for (const dw_yaml *item = dw_load_items(loader, node); item; item = item->next)
        load(loader, item, target);
}

const dw_yaml *dw_load_required(dw_loader *loader, const dw_yaml *mapping, const char *key,
                                const char *hint)
{
    const dw_yaml *value = dw_yaml_find(mapping, key);
    if (!value)
        dw_config_report(loader->problems, mapping, hint, "`%s` is missing", key);
    return value;
}

const char *dw_load_text(dw_loader *loader, const dw_yaml *node)
{
    if (node && (node->kind == DW_YAML_NULL || (node->kind == DW_YAML_SCALAR && !node->text[0]))) {
        dw_config_report(loader->problems, node,
                         "give one or remove the key; a value that starts with # needs quotes",
                         "a value is missing");
        return NULL;
    }
    if (!has_kind(loader, node, DW_YAML_SCALAR, "a single value",
                  "put quotes around a value that has a colon and a space, or starts with [ or {"))
        return NULL;
    return dw_arena_copy(&loader->config->text, dw_str_of(node->text));
}

bool dw_load_choice(dw_loader *loader, const dw_yaml *node, const char *const *choices, size_t *out)
{
    const char *text = dw_load_text(loader, node);
    if (!text)
        return false;
    for (size_t i = 0; choices[i]; i++) {
        if (dw_equal_folded(dw_str_of(text), dw_str_of(choices[i]))) {
            *out = i;
            return true;
        }
    }
    dw_cleanup(dw_buf_free) dw_buf hint = {0};
    hint_for(text, "choices", choices, &hint);
    bool is_harmless = strlen(text) <= 24 && !(node->key && strcmp(node->key, "role") == 0);
    if (is_harmless)
        dw_config_report(loader->problems, node, dw_buf_cstr(&hint), "unknown value '%s'", text);
    else
        dw_config_report(loader->problems, node, dw_buf_cstr(&hint), "unknown value");
    return false;
}

void dw_load_flag(dw_loader *loader, const dw_yaml *node, bool *out)
{
    static const char *const words[] = {"true", "false", "yes", "no", "on", "off", NULL};
    size_t choice = 0;
    if (dw_load_choice(loader, node, words, &choice))
        *out = choice % 2 == 0;
}

void dw_load_count(dw_loader *loader, const dw_yaml *node, int64_t most, int64_t *out)
{
    const char *text = dw_load_text(loader, node);
    int64_t count = 0;
    if (text && dw_parse_int(dw_str_of(text), &count) && count >= 1 && count <= most)
        *out = count;
    else if (text)
        dw_config_report(loader->problems, node, "write digits only, with no unit or separator",
                         "expected a whole number from 1 to %" PRId64, most);
}

void dw_load_size(dw_loader *loader, const dw_yaml *node, int64_t most, int64_t *out)
{
    static const char *const units[] = {"", "KiB", "MiB"};
    dw_str text = dw_str_of(dw_load_text(loader, node));
    if (!text.data)
        return;
    dw_str digits = {text.data, strspn(text.data, "0123456789")};
    dw_str unit = dw_trim(dw_str_of(text.data + digits.size));
    int64_t count = 0;
    for (size_t i = 0; i < DW_COUNT(units) && dw_parse_int(digits, &count); i++) {
        if (dw_equal_folded(unit, dw_str_of(units[i])) && count >= 1 && count <= most >> 10 * i) {
            *out = count << 10 * i;
            return;
        }
    }
    dw_config_report(loader->problems, node, "write bytes, KiB or MiB, such as 65536 or 16 MiB",
                     "expected a size from 1 byte to %s", dw_format_size(most).text);
}

void dw_load_seconds(dw_loader *loader, const dw_yaml *node, double *out)
{
    const double least = 0.01, most = 86400;
    const char *text = dw_load_text(loader, node);
    if (!text)
        return;
    char *end = NULL;
    double seconds = strtod(text, &end);
    if (*end == '\0' && seconds >= least && seconds <= most)
        *out = seconds;
    else
        dw_config_report(loader->problems, node, "write a number such as 30 or 0.5, with no unit",
                         "expected seconds from %g to %g", least, most);
}
