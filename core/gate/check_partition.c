/* The partition values of an add. */
#include "checks.h"

bool dw_partition_text(dw_str json, dw_arena *arena, dw_str *out)
{
    dw_scan scan = dw_scan_begin(json);
    *out = dw_scan_null(&scan) ? DW_STR("") : dw_scan_string(&scan, arena);
    return !scan.failed;
}

void dw_raise_unportable(dw_report *report, const dw_file_action *add, const dw_field *field,
                         dw_str text)
{
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    const char *path = dw_field_path(field, &arena);
    dw_raise(report, DW_RULE_PARTITION_VALUE_UNPORTABLE, path,
             "%.*s: only Spark reads the partition value %s=%.*s as %s", DW_STR_ARG(add->path),
             path, DW_STR_ARG(text), dw_type_name(&field->type).text);
}

static void check_value(dw_add_check *check, const dw_field *field, dw_str json)
{
    const dw_type *type = &field->type;
    dw_str text;
    dw_value value;

    /* Spark reads a bare number or boolean as its text. */
    if (!dw_partition_text(json, &check->arena, &text))
        text = json;
    if (text.size == 0) {
        if (!field->nullable &&
            (type->kind != DW_TYPE_STRING || check->rules->mode == DW_GATE_COMPLETED))
            dw_add_fault(check, DW_RULE_NULL_IN_REQUIRED_COLUMN,
                         dw_field_path(field, &check->arena), NULL,
                         "%s is NOT NULL, but its partition value is null", field->name);
    } else if (type->kind == DW_TYPE_UNKNOWN || type->kind >= DW_TYPE_STRING) {
        return;
    } else if (!dw_value_parse(text, type, &value)) {
        dw_add_fault(check, DW_RULE_PARTITION_VALUE_INVALID, dw_field_path(field, &check->arena),
                     NULL, "the partition value %s=%.*s is no %s", field->name, DW_STR_ARG(text),
                     dw_type_name(type).text);
    } else if (dw_value_is_portable(text, type)) {
        return;
    } else if (type->kind == DW_TYPE_DECIMAL || type->kind == DW_TYPE_TIMESTAMP_NTZ) {
        if (!check->rules->skip_mending)
            dw_raise_unportable(check->report, check->add, field, text);
    } else if (check->is_new && check->rules->mode == DW_GATE_COMPLETED) {
        dw_cleanup(dw_buf_free) dw_buf hint = {0};
        dw_buf_puts(&hint, "Spell it ");
        dw_value_print(&hint, &value);
        dw_buf_putc(&hint, '.');
        dw_add_fault(check, DW_RULE_PARTITION_VALUE_INVALID, dw_field_path(field, &check->arena),
                     dw_buf_cstr(&hint), "only Spark reads the partition value %s=%.*s as %s",
                     field->name, DW_STR_ARG(text), dw_type_name(type).text);
    }
}

static void read_values(dw_add_check *check, dw_map *values)
{
    dw_scan scan = dw_scan_begin(check->add->partition_values);
    dw_str key;

    for (dw_scan_object(&scan); dw_scan_entry(&scan, &check->arena, &key);) {
        dw_str *json = dw_arena_alloc(&check->arena, 1, sizeof *json);
        *json = dw_scan_skip(&scan);
        dw_map_put(values, key, NULL)->pointer = json;
    }
}

void dw_check_partition_values(dw_add_check *check)
{
    const dw_metadata *metadata = check->rules->metadata;
    dw_cleanup(dw_map_free) dw_map values = {0};

    if (check->add->partition_values.data)
        read_values(check, &values);
    for (size_t i = 0; i < metadata->partition_count; i++) {
        const dw_field *field = dw_partition_field(metadata, i);
        if (!field)
            continue;
        const char *name = dw_logged_name(field, check->mapping);
        dw_map_entry *entry = dw_map_find(&values, dw_str_of(name));
        if (!entry) {
            dw_add_fault(check, DW_RULE_PARTITION_VALUE_INVALID,
                         dw_field_path(field, &check->arena), NULL, "partitionValues has no key %s",
                         name);
        } else if (entry->pointer) {
            check_value(check, field, *(const dw_str *)entry->pointer);
            entry->pointer = NULL;
        }
    }
    for (size_t i = 0;
         check->is_new && check->rules->mode != DW_GATE_HISTORY && i < values.entries.count; i++)
        if (values.entries.items[i].pointer)
            dw_add_fault(check, DW_RULE_PARTITION_VALUE_INVALID, NULL, NULL,
                         "partitionValues has the key %s, which is no partition column",
                         values.entries.items[i].key.data);
}
