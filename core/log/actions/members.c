#include "actions/members.h"

#include "dw/actions.h"
#include "dw/text.h"

static const struct {
    dw_json_kind kind;
    const char *description;
} forms[] = {
    [DW_AS_STRING] = {DW_JSON_STRING, "a string"},
    [DW_AS_ESCAPED] = {DW_JSON_STRING, "a string"},
    [DW_AS_INTEGER] = {DW_JSON_NUMBER, "a 64-bit integer"},
    [DW_AS_BOOL] = {DW_JSON_BOOL, "true or false"},
    [DW_AS_OBJECT] = {DW_JSON_OBJECT, "an object"},
    [DW_AS_STRING_MAP] = {DW_JSON_OBJECT, "an object of strings"},
    [DW_AS_STRING_LIST] = {DW_JSON_ARRAY, "an array of strings"},
};

static bool holds_only_strings(dw_str json, dw_member_form form)
{
    dw_scan scan = dw_scan_begin(json);
    dw_str key;
    if (form == DW_AS_STRING_LIST) {
        for (dw_scan_array(&scan); dw_scan_element(&scan);)
            dw_scan_escaped(&scan);
    } else {
        for (dw_scan_object(&scan); dw_scan_member(&scan, &key);)
            if (!dw_scan_null(&scan))
                dw_scan_escaped(&scan);
    }
    return dw_scan_finished(&scan);
}

/* Consumes a value. False if it has the wrong type. */
static bool read_value(dw_scan *scan, const dw_member_rule *rule, dw_strictness strictness,
                       dw_arena *arena, void *out)
{
    switch (rule->form) {
    case DW_AS_STRING:
        *(dw_str *)out = dw_scan_string(scan, arena);
        return true;
    case DW_AS_ESCAPED:
        *(dw_str *)out = dw_scan_escaped(scan);
        return true;
    case DW_AS_BOOL:
        *(bool *)out = dw_scan_bool(scan);
        return true;
    case DW_AS_INTEGER: {
        int64_t value = 0;
        if (!dw_parse_int(dw_scan_skip(scan), &value) || value == DW_NO_VALUE)
            return false;
        *(int64_t *)out = value;
        return true;
    }
    default: {
        dw_str json = dw_scan_skip(scan);
        bool checked = rule->form == DW_AS_STRING_LIST ||
                       (rule->form == DW_AS_STRING_MAP && strictness == DW_STRICT);
        if (checked && !holds_only_strings(json, rule->form))
            return false;
        *(dw_str *)out = json;
        return true;
    }
    }
}

/* Writers keep to nearly one order, so the search starts after the last match. */
static size_t find_rule(const dw_member_rules *rules, dw_str key, size_t from)
{
    for (size_t tried = 0; tried < rules->count; tried++, from++) {
        if (from >= rules->count)
            from = 0;
        if (dw_str_equal(rules->rules[from].name, key))
            return from;
    }
    return rules->count;
}

static dw_code check_present(const dw_member_rules *rules, uint32_t present,
                             dw_strictness strictness, dw_error *err)
{
    unsigned demanded = strictness == DW_STRICT ? DW_REQUIRED : DW_ESSENTIAL;
    for (size_t i = 0; i < rules->count; i++) {
        const dw_member_rule *rule = &rules->rules[i];
        if ((rule->need & demanded) == demanded && !(present >> i & 1))
            return dw_fail_action(err, "%s has no `%s`", rules->action, rule->name.data);
    }
    return DW_OK;
}

dw_code dw_members_read(dw_scan *scan, const dw_member_rules *rules, dw_strictness strictness,
                        dw_arena *arena, void *out, dw_error *err)
{
    if (dw_scan_peek(scan) != DW_JSON_OBJECT)
        return dw_fail_action(err, "%s must be an object", rules->action);
    uint32_t present = 0;
    size_t next = 0;
    dw_str key;
    for (dw_scan_object(scan); dw_scan_member(scan, &key);) {
        size_t index = find_rule(rules, key, next);
        dw_json_kind kind = dw_scan_peek(scan);
        if (index == rules->count || kind == DW_JSON_NULL) {
            dw_scan_skip(scan);
            continue;
        }
        const dw_member_rule *rule = &rules->rules[index];
        next = index + 1;
        if (kind != forms[rule->form].kind) {
            dw_scan_skip(scan);
        } else if (read_value(scan, rule, strictness, arena, (char *)out + rule->offset)) {
            present |= 1U << index;
            continue;
        }
        if (!scan->failed && (strictness == DW_STRICT || rule->need & DW_TYPED))
            return dw_fail_action(err, "`%s` in %s must be %s", rule->name.data, rules->action,
                                  forms[rule->form].description);
    }
    if (scan->failed)
        return dw_fail_action(err, "%s is not valid JSON, or is cut short", rules->action);
    return check_present(rules, present, strictness, err);
}

const char *const *dw_members_strings(dw_str array, dw_arena *arena, size_t *count)
{
    dw_scan scan = dw_scan_begin(array);
    size_t capacity = 0;
    for (dw_scan_array(&scan); dw_scan_element(&scan); dw_scan_skip(&scan))
        capacity++;
    const char **strings = (const char **)dw_arena_alloc(arena, capacity + 1, sizeof *strings);
    *count = 0;
    scan = dw_scan_begin(array);
    for (dw_scan_array(&scan); *count < capacity && dw_scan_element(&scan);)
        strings[(*count)++] = dw_arena_copy(arena, dw_scan_string(&scan, arena));
    return strings;
}

static void put_key(dw_buf *out, const char *key)
{
    dw_buf_puts(out, ",\"");
    dw_buf_puts(out, key);
    dw_buf_puts(out, "\":");
}

void dw_put_json_member(dw_buf *out, const char *key, dw_str json)
{
    if (!json.data)
        return;
    put_key(out, key);
    dw_buf_put(out, json);
}

void dw_put_string_member(dw_buf *out, const char *key, dw_str text)
{
    if (!text.data)
        return;
    put_key(out, key);
    dw_json_quote(out, text);
}

void dw_put_integer_member(dw_buf *out, const char *key, int64_t value)
{
    if (value == DW_NO_VALUE)
        return;
    put_key(out, key);
    dw_buf_int(out, value);
}

void dw_put_string_list(dw_buf *out, const char *const *strings, size_t count)
{
    dw_buf_putc(out, '[');
    for (size_t i = 0; i < count; i++) {
        if (i > 0)
            dw_buf_putc(out, ',');
        dw_json_quote(out, dw_str_of(strings[i]));
    }
    dw_buf_putc(out, ']');
}
