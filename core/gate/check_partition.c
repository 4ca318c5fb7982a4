/* The partition values of an add (PROTOCOL.md, "Partition Value Serialization"). */
#include "checks.h"

/* After a widening of its own, Spark leaves these in spellings that only it reads. */
static bool spark_may_misspell(const dw_type *type)
{
    return type->kind == DW_TYPE_DECIMAL || type->kind == DW_TYPE_TIMESTAMP_NTZ;
}

/* `repair` leaves a timestamp alone, since only its writer knows the zone that was meant. */
static void warn_of_spelling(dw_add_check *check, const dw_field *field, dw_str text)
{
    bool is_repairable = field->type.kind != DW_TYPE_TIMESTAMP;

    if (is_repairable && !check->target->skip_repairable)
        dw_raise_unportable(check->report, check->add, field, text);
    else if (!is_repairable && check->footer)
        dw_raise_with_hint(
            check->report, DW_RULE_PARTITION_VALUE_UNPORTABLE, dw_field_path(field, &check->arena),
            "Add the file again with `deltawarden commit` and dataChange false. A time without a "
            "zone is then taken as UTC.",
            "%.*s: DuckDB and delta-rs misread the partition value %s=%.*s, or fail on it",
            DW_STR_ARG(check->add->path), field->name, DW_STR_ARG(text));
}

static void check_spelling(dw_add_check *check, const dw_field *field, dw_str text,
                           const dw_value *value)
{
    const dw_type *type = &field->type;
    dw_value certain;

    if (check->is_strict && !dw_partition_parse(text, type, &certain)) {
        dw_cleanup(dw_buf_free) dw_buf read = {0};
        dw_value_print(&read, value);
        dw_add_fault(
            check, DW_RULE_PARTITION_VALUE_INVALID, dw_field_path(field, &check->arena),
            "Spell the value in full, with no more than its type holds; a date as in 2025-02-01.",
            "the partition value %s=%.*s is not exactly a %s: it would be read as %s", field->name,
            DW_STR_ARG(text), dw_type_name(type).text, dw_buf_cstr(&read));
    } else if (dw_value_is_portable(text, type)) {
        return;
    } else if (check->is_strict || (check->is_new && check->target->mode == DW_GATE_VERBATIM &&
                                    !spark_may_misspell(type))) {
        dw_cleanup(dw_buf_free) dw_buf hint = {0};
        dw_buf_puts(&hint, "Spell it ");
        dw_value_print(&hint, value);
        dw_buf_putc(&hint, '.');
        dw_add_fault(check, DW_RULE_PARTITION_VALUE_INVALID, dw_field_path(field, &check->arena),
                     dw_buf_cstr(&hint), "only Spark reads the partition value %s=%.*s as %s",
                     field->name, DW_STR_ARG(text), dw_type_name(type).text);
    } else if (!check->is_change_file) {
        warn_of_spelling(check, field, text);
    }
}

static void check_length(dw_add_check *check, const dw_field *field, dw_str text)
{
    size_t limit = (size_t)dw_field_declared_type(field).length;

    if (limit > 0 && dw_character_count(text) > limit &&
        (check->is_new || check->target->mode == DW_GATE_LANDED))
        dw_add_fault(check, DW_RULE_STRING_TOO_LONG, dw_field_path(field, &check->arena), NULL,
                     "the partition value %s=%.*s has more than the column's %zu characters",
                     field->name, DW_STR_ARG(text), limit);
}

static void check_value(dw_add_check *check, const dw_field *field, dw_str text)
{
    const dw_type *type = &field->type;
    dw_value value;

    if (text.size == 0) {
        if (!field->nullable && (type->kind != DW_TYPE_STRING || check->is_strict))
            dw_add_fault(check, DW_RULE_NULL_IN_REQUIRED_COLUMN,
                         dw_field_path(field, &check->arena), NULL,
                         "%s is NOT NULL, but its partition value is null", field->name);
    } else if (type->kind == DW_TYPE_UNKNOWN || type->kind > DW_TYPE_STRING) {
        return;
    } else if (dw_value_parse(text, type, &value)) {
        check_spelling(check, field, text, &value);
        check_length(check, field, text);
    } else {
        dw_add_fault(check, DW_RULE_PARTITION_VALUE_INVALID, dw_field_path(field, &check->arena),
                     NULL, "the partition value %s=%.*s is no %s", field->name, DW_STR_ARG(text),
                     dw_type_name(type).text);
    }
}

void dw_check_partition_values(dw_add_check *check)
{
    const dw_metadata *metadata = check->target->table.metadata;
    dw_cleanup(dw_map_free) dw_map values = dw_partition_values(check->add, &check->arena);
    const char *hint = "A file holds one partition. To append it, put it in a folder named "
                       "COLUMN=VALUE, or pass --partition COLUMN=VALUE. In an add action, give "
                       "the value in partitionValues.";

    for (size_t i = 0; i < metadata->partition_count; i++) {
        const dw_field *field = dw_partition_field(metadata, i);
        if (!field)
            continue;
        const char *name = dw_logged_name(field, check->mapping);
        dw_map_entry *entry = dw_map_find(&values, dw_str_of(name));
        if (!entry) {
            dw_add_fault(check, DW_RULE_PARTITION_VALUE_INVALID,
                         dw_field_path(field, &check->arena),
                         check->target->mode == DW_GATE_LANDED ? NULL : hint,
                         "no value is given for the partition column %s", name);
        } else if (entry->pointer) {
            check_value(check, field, *(const dw_str *)entry->pointer);
            entry->pointer = NULL;
        }
    }
    for (size_t i = 0;
         check->is_new && check->target->mode != DW_GATE_LANDED && i < values.entries.count; i++)
        if (values.entries.items[i].pointer)
            dw_add_fault(check, DW_RULE_PARTITION_VALUE_INVALID, NULL, NULL,
                         "partitionValues has the key %s, which is no partition column",
                         values.entries.items[i].key.data);
}
