/* The partition values of an add. */
#include "checks.h"

static bool bound_differs(const dw_add_check *check, const dw_file_column *column,
                          const dw_parquet_stats *stats, dw_stat which, const dw_value *value)
{
    dw_value held;

    if (!(which == DW_STAT_MIN ? stats->min_is_exact : stats->max_is_exact) ||
        !dw_footer_bound(check->footer, column, stats, which, &held))
        return false;
    return value ? dw_value_compare(&held, value) != 0
                 : held.kind != DW_TYPE_STRING || held.text.size > 0;
}

/* Readers put the log's value, which is NULL for null, in the place of whatever the file holds. */
static void check_stored_copy(dw_add_check *check, const dw_field *field, const dw_value *value)
{
    const dw_file_column *column = check->footer ? dw_file_match_find(&check->match, field) : NULL;

    if (!column || column->fit != DW_FIT_SAME || column->stored->shape != DW_PQ_FIELD_LEAF ||
        !check->is_strict || !check->add->data_change)
        return;
    dw_parquet_stats stats = dw_parquet_leaf_stats(check->footer, column->leaf);
    if ((value && stats.null_count > 0) ||
        bound_differs(check, column, &stats, DW_STAT_MIN, value) ||
        bound_differs(check, column, &stats, DW_STAT_MAX, value))
        dw_add_fault(
            check, DW_RULE_PARTITION_VALUE_INVALID, dw_field_path(field, &check->arena),
            "Write one file for each partition, and commit it with that partition's value.",
            "the file holds other values of %s than its partition value, which would replace them",
            field->name);
}

static void check_spelling(dw_add_check *check, const dw_field *field, dw_str text,
                           const dw_value *value)
{
    const dw_type *type = &field->type;

    if (dw_value_is_portable(text, type))
        return;
    if (type->kind == DW_TYPE_DECIMAL || type->kind == DW_TYPE_TIMESTAMP_NTZ) {
        if (!check->rules->skip_mending)
            dw_raise_unportable(check->report, check->add, field, text);
    } else if (check->is_strict) {
        dw_cleanup(dw_buf_free) dw_buf hint = {0};
        dw_buf_puts(&hint, "Spell it ");
        dw_value_print(&hint, value);
        dw_buf_putc(&hint, '.');
        dw_add_fault(check, DW_RULE_PARTITION_VALUE_INVALID, dw_field_path(field, &check->arena),
                     dw_buf_cstr(&hint), "only Spark reads the partition value %s=%.*s as %s",
                     field->name, DW_STR_ARG(text), dw_type_name(type).text);
    }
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
        check_stored_copy(check, field, NULL);
    } else if (type->kind == DW_TYPE_UNKNOWN || type->kind > DW_TYPE_STRING) {
        return;
    } else if (dw_value_parse(text, type, &value)) {
        check_spelling(check, field, text, &value);
        check_stored_copy(check, field, &value);
    } else {
        dw_add_fault(check, DW_RULE_PARTITION_VALUE_INVALID, dw_field_path(field, &check->arena),
                     NULL, "the partition value %s=%.*s is no %s", field->name, DW_STR_ARG(text),
                     dw_type_name(type).text);
    }
}

void dw_check_partition_values(dw_add_check *check)
{
    const dw_metadata *metadata = check->rules->metadata;
    dw_cleanup(dw_map_free) dw_map values = dw_partition_values(check->add, &check->arena);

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
