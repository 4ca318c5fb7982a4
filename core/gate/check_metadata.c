/* A new metaData action against the old: columns, partitioning and column mapping.
 * PROTOCOL.md, "Writer Requirements for Column Mapping", "Default Columns" and "Identity Columns".
 */
#include "checks.h"

#include <inttypes.h>

typedef struct {
    dw_gate *gate;
    dw_mapping_mode old_mapping, new_mapping;
    bool stays_mapped;
    const dw_diff *diff;
} evolution;

dw_identity dw_gate_identity(const dw_metadata *before, const dw_metadata *after,
                             const dw_protocol *protocol)
{
    if (dw_metadata_mapping(after, protocol) == DW_MAPPING_NONE)
        return DW_BY_NAME;
    return dw_metadata_mapping(before, protocol) == DW_MAPPING_NONE ? DW_BY_PHYSICAL_NAME
                                                                    : DW_BY_ID;
}

static const char *logged_partition_name(const dw_definition *state, size_t index)
{
    const dw_field *field = dw_partition_field(state->metadata, index);
    return field ? dw_logged_name(field, dw_mapping_of(state))
                 : state->metadata->partition_columns[index];
}

static bool keeps_partitioning(const dw_gate *gate, bool by_logged_name)
{
    const dw_metadata *before = gate->before.metadata, *after = gate->after.metadata;
    bool same = before->partition_count == after->partition_count;

    for (size_t i = 0; same && i < after->partition_count; i++)
        same = by_logged_name
                   ? strcmp(logged_partition_name(&gate->before, i),
                            logged_partition_name(&gate->after, i)) == 0
                   : strcmp(before->partition_columns[i], after->partition_columns[i]) == 0;
    return same;
}

static const char *partition_list(dw_gate *gate, const dw_metadata *metadata)
{
    dw_cleanup(dw_buf_free) dw_buf list = {0};
    for (size_t i = 0; i < metadata->partition_count; i++)
        dw_buf_printf(&list, "%s%s", i > 0 ? ", " : "", metadata->partition_columns[i]);
    return dw_arena_copy(&gate->arena, dw_buf_str(&list));
}

static void raise_repartitioned(dw_gate *gate, dw_rule rule)
{
    dw_raise(gate->report, rule, NULL, "the partition columns change from (%s) to (%s)",
             partition_list(gate, gate->before.metadata),
             partition_list(gate, gate->after.metadata));
}

static void check_added_mapping(const evolution *e, const dw_field *field, const char *path)
{
    const dw_metadata *before = e->gate->before.metadata;
    const dw_field *old_parent = field->parent ? e->diff->before[field->parent->index] : NULL;
    const dw_type *siblings = old_parent ? &old_parent->type : dw_schema_root(before->schema);

    if (field->id >= 0 && field->id <= dw_property_int(before, DW_MAX_ID_PROPERTY, -1))
        dw_raise(e->gate->report, DW_RULE_INVALID_COLUMN_MAPPING, path,
                 "%s is new, but the id %" PRId64 " has been used", path, field->id);
    else if (dw_type_find_physical(siblings, dw_str_of(field->physical_name)))
        dw_raise(e->gate->report, DW_RULE_INVALID_COLUMN_MAPPING, path,
                 "%s is new, but the physical name %s has been used", path, field->physical_name);
}

static void check_added(const evolution *e, const dw_field *field, const char *path)
{
    dw_report *report = e->gate->report;

    if (!field->nullable)
        dw_raise(report, DW_RULE_ADDED_COLUMN_NOT_NULLABLE, path, "%s is added as NOT NULL", path);
    if (dw_field_has(field, DW_DEFAULT_KEY))
        dw_raise_leniently(e->gate, DW_RULE_ADDED_COLUMN_HAS_DEFAULT, path,
                           "%s is added with a default, which the existing rows would not get",
                           path);
    if (dw_field_has(field, DW_IDENTITY_KEY))
        dw_raise(report, DW_RULE_IDENTITY_COLUMN_CHANGED, path,
                 "%s is added as an identity column, which only a new table can have", path);
    if (e->stays_mapped)
        check_added_mapping(e, field, path);
}

static void check_difference(const evolution *e, const dw_difference *difference)
{
    dw_report *report = e->gate->report;
    const dw_field *before = difference->before, *after = difference->after;
    const char *path =
        dw_field_path(difference->kind == DW_DIFF_DROPPED ? before : after, &e->gate->arena);

    if (difference->kind == DW_DIFF_ADDED) {
        check_added(e, after, path);
    } else if (difference->kind == DW_DIFF_DROPPED) {
        if (!e->stays_mapped && before->type.kind != DW_TYPE_VOID)
            dw_raise(report, DW_RULE_COLUMN_DROPPED, path,
                     "%s is dropped or renamed on a table without column mapping", path);
    } else if (difference->kind == DW_DIFF_RENAMED && e->new_mapping == DW_MAPPING_NONE) {
        dw_raise(report, DW_RULE_COLUMN_RENAMED, path,
                 "%s is renamed to %s on a table without column mapping", before->name,
                 after->name);
    } else if (difference->kind == DW_DIFF_NULLABILITY && !after->nullable) {
        dw_raise(report, DW_RULE_NULLABILITY_TIGHTENED, path,
                 "%s becomes NOT NULL, but the existing rows may hold nulls", path);
    } else if (difference->kind == DW_DIFF_REMAPPED && e->stays_mapped) {
        dw_raise(report, DW_RULE_INVALID_COLUMN_MAPPING, path,
                 "%s gets another physical name or id, so its data would be lost", path);
    }
}

/* Old files were written under the old mode, and must be found under the new. */
static void check_mapping_mode(const evolution *e)
{
    static const char *const names[] = {"none", "name", "id"};
    dw_gate *gate = e->gate;
    const dw_schema *schema = gate->after.metadata->schema;

    if (e->old_mapping == e->new_mapping || dw_snapshot_file_count(gate->input->before) == 0)
        return;
    if (e->old_mapping == DW_MAPPING_ID || e->new_mapping == DW_MAPPING_ID) {
        dw_raise_with_hint(gate->report, DW_RULE_INVALID_COLUMN_MAPPING, NULL,
                           "Keep the mode, or remove every file in the same commit.",
                           "column mapping changes from %s to %s while old files stay",
                           names[e->old_mapping], names[e->new_mapping]);
        return;
    }
    for (size_t i = 0; i < dw_schema_field_count(schema); i++) {
        const dw_field *after = dw_schema_field(schema, i), *before = e->diff->before[i];
        if (!before || strcmp(dw_logged_name(before, e->old_mapping),
                              dw_logged_name(after, e->new_mapping)) == 0)
            continue;
        const char *path = dw_field_path(after, &gate->arena);
        dw_raise_with_hint(gate->report, DW_RULE_INVALID_COLUMN_MAPPING, path,
                           "Keep the mode, or rewrite every file in the same commit.",
                           "old files call %s %s, so its data would be lost", path,
                           dw_logged_name(before, e->old_mapping));
    }
}

static void check_max_id(const evolution *e)
{
    int64_t before = dw_property_int(e->gate->before.metadata, DW_MAX_ID_PROPERTY, -1);

    if (e->stays_mapped &&
        dw_property_int(e->gate->after.metadata, DW_MAX_ID_PROPERTY, -1) < before)
        dw_raise(e->gate->report, DW_RULE_INVALID_METADATA, NULL,
                 DW_MAX_ID_PROPERTY " falls below %" PRId64 ", so an id could be used again",
                 before);
}

/* PROTOCOL.md, "Writer Requirements for Row Tracking". Old files hold row ids under these names. */
static void check_row_columns_stay(dw_gate *gate)
{
    static const char *const keys[] = {DW_ROW_ID_COLUMN_PROPERTY, DW_ROW_VERSION_COLUMN_PROPERTY};

    if (!dw_tracks_rows(&gate->before) || dw_snapshot_file_count(gate->input->before) == 0)
        return;
    for (size_t i = 0; i < DW_COUNT(keys); i++) {
        const char *before = dw_property_text(gate->before.metadata, keys[i]);
        const char *after = dw_property_text(gate->after.metadata, keys[i]);
        if (before && after && strcmp(before, after) != 0)
            dw_raise(gate->report, DW_RULE_INVALID_METADATA, NULL,
                     "%s changes from %s, so rewritten rows would lose what they hold there",
                     keys[i], before);
    }
}

/* The checkpoint protection RFC: clean-up spares the checkpoints before this version. */
static void check_protection_stays(dw_gate *gate)
{
    int64_t before = dw_property_int(gate->before.metadata, DW_PROTECTED_BEFORE_PROPERTY, 0);

    if (dw_protocol_has(gate->after.protocol, DW_FEATURE_CHECKPOINT_PROTECTION) &&
        dw_property_int(gate->after.metadata, DW_PROTECTED_BEFORE_PROPERTY, 0) < before)
        dw_raise_leniently(gate, DW_RULE_INVALID_METADATA, NULL,
                           DW_PROTECTED_BEFORE_PROPERTY " falls below %" PRId64
                                                        ", so older checkpoints may be deleted",
                           before);
}

static void check_evolution(dw_gate *gate)
{
    const dw_metadata *before = gate->before.metadata, *after = gate->after.metadata;
    dw_cleanup(dw_diff_free) dw_diff diff = dw_schema_diff(
        before->schema, after->schema, dw_gate_identity(before, after, gate->after.protocol));
    evolution e = {
        .gate = gate,
        .old_mapping = dw_mapping_of(&gate->before),
        .new_mapping = dw_mapping_of(&gate->after),
        .diff = &diff,
    };
    e.stays_mapped = e.old_mapping != DW_MAPPING_NONE && e.new_mapping != DW_MAPPING_NONE;

    dw_check_type_changes(gate, &diff);
    for (size_t i = 0; i < diff.list.count; i++)
        check_difference(&e, &diff.list.items[i]);
    dw_check_dependents(gate, &diff);
    check_mapping_mode(&e);
    check_max_id(&e);
    check_row_columns_stay(gate);
    check_protection_stays(gate);
}

/* No old file stays, so the rules that protect those fall away. But with dataChange false the rows
 * are the old ones, and so the rules on what may become of their columns still hold. */
static void check_all_files_swapped(dw_gate *gate)
{
    bool stays_mapped = dw_mapping_of(&gate->before) != DW_MAPPING_NONE &&
                        dw_mapping_of(&gate->after) != DW_MAPPING_NONE;
    dw_cleanup(dw_diff_free) dw_diff diff =
        dw_schema_diff(gate->before.metadata->schema, gate->after.metadata->schema,
                       stays_mapped ? DW_BY_ID : DW_BY_NAME);

    dw_check_type_changes(gate, &diff);
    dw_check_dependents(gate, &diff);
    for (size_t i = 0; i < diff.list.count && !stays_mapped; i++) {
        const dw_field *lost = diff.list.items[i].before;
        if (diff.list.items[i].kind != DW_DIFF_DROPPED || lost->type.kind == DW_TYPE_VOID)
            continue;
        const char *path = dw_field_path(lost, &gate->arena);
        dw_raise_with_hint(gate->report, DW_RULE_ROWS_NOT_PRESERVED, path,
                           "Keep the column, or set dataChange to true to replace the table.",
                           "the rows lose the column %s, with dataChange false", path);
    }
}

void dw_check_metadata_change(dw_gate *gate)
{
    const dw_metadata *before = gate->before.metadata, *after = gate->after.metadata;
    bool is_empty = dw_snapshot_file_count(gate->input->before) == 0;

    if (before->schema_fault || after->schema_fault || dw_schema_field_count(before->schema) == 0)
        return;
    if (dw_gate_replaces_table(gate->input->before, gate->commit)) {
        if (before->partition_count > 0 && after->partition_count > 0 &&
            dw_enables_iceberg(&gate->before) && dw_enables_iceberg(&gate->after) &&
            !keeps_partitioning(gate, false))
            raise_repartitioned(gate, DW_RULE_ICEBERG_INCOMPATIBLE);
        if (gate->converts)
            check_all_files_swapped(gate);
        return;
    }
    /* Our restore leaves each file with the partition values that it had in that version. */
    if (!gate->input->restores && !keeps_partitioning(gate, true) &&
        !(is_empty && keeps_partitioning(gate, false)))
        raise_repartitioned(gate, DW_RULE_PARTITIONING_CHANGED);
    /* An older schema follows no rule of evolution. It is checked against the live files. */
    if (gate->reinstates)
        return;
    if (strcmp(before->id, after->id) != 0)
        dw_raise(gate->report, DW_RULE_TABLE_ID_CHANGED, NULL,
                 "the table's id changes from %s to %s", before->id, after->id);
    check_evolution(gate);
}
