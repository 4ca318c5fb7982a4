/* The rules that a footer cannot settle, for which a column is read: the order of the work, and
 * the rules that are too small for a file of their own. */
#include "checks.h"

#include "dw/column_scan.h"

#include <inttypes.h>
#include <stdlib.h>

typedef struct {
    const dw_file_column *column;
    dw_column_rule check;
} column_task;

struct dw_value_checks {
    dw_add_check check;
    DW_VECTOR(column_task) tasks;
};

typedef struct {
    size_t limit, longest; /* in characters */
    bool ends_in_space;
} length_scan;

static bool measure_strings(void *context, const dw_parquet_batch *batch)
{
    length_scan *scan = context;

    for (size_t i = 0; i < batch->value_count && scan->longest <= scan->limit; i++) {
        if (batch->bytes[i].size <= scan->limit)
            continue;
        scan->longest = dw_character_count(batch->bytes[i]);
        scan->ends_in_space = dw_str_ends(batch->bytes[i], " ");
    }
    return scan->longest <= scan->limit;
}

size_t dw_character_count(dw_str text)
{
    size_t count = 0;
    for (size_t i = 0; i < text.size; i++)
        count += (text.data[i] & 0xC0) != 0x80;
    return count;
}

/* Delta's Spark counts trailing spaces too, in char(n) and varchar(n) alike, and checks again each
 * row that OPTIMIZE or UPDATE copies. */
static dw_code check_lengths(dw_add_check *check, const dw_file_column *column, dw_reader *file,
                             dw_error *err)
{
    dw_type declared = dw_field_declared_type(column->field);
    length_scan scan = {.limit = (size_t)declared.length};

    DW_TRY(dw_scan_column(file, check->footer, column->leaf, measure_strings, &scan, err));
    if (scan.longest > scan.limit) {
        const char *path = dw_file_column_path(column, &check->arena);
        dw_add_fault(check, DW_RULE_STRING_TOO_LONG, path, NULL,
                     "%s is %s(%" PRId32 "), but holds a value of %zu characters%s", path,
                     declared.padded ? "char" : "varchar", declared.length, scan.longest,
                     scan.ends_in_space ? ", counting its trailing spaces" : "");
    }
    return DW_OK;
}

static bool look_for_value(void *found, const dw_parquet_batch *batch)
{
    *(bool *)found = batch->value_count > 0;
    return batch->value_count == 0;
}

static bool holds_row_ids(const dw_add_check *check, const dw_file_column *column)
{
    const dw_metadata *metadata = check->target->table.metadata;
    dw_str name = dw_str_of(column->stored->node->name);

    return dw_str_equal(name, dw_str_of(dw_property_text(metadata, DW_ROW_ID_COLUMN_PROPERTY))) ||
           dw_str_equal(name,
                        dw_str_of(dw_property_text(metadata, DW_ROW_VERSION_COLUMN_PROPERTY)));
}

/* PROTOCOL.md, "Writer Requirements for Row Tracking": only a row that is copied or updated keeps
 * an id in the file. The change feed's columns are reserved too, and an append's values in them
 * would reach no reader. */
static bool must_be_empty(const dw_add_check *check, const dw_file_column *column)
{
    if (column->fit != DW_FIT_HIDDEN || column->stored->node->leaf_count == 0)
        return false;
    if (holds_row_ids(check, column))
        return check->was_appended || (check->is_new && check->target->removes_no_file);
    return check->target->is_append &&
           !dw_str_starts(dw_str_of(column->stored->node->name), "_row-");
}

static dw_code check_empty(dw_add_check *check, const dw_file_column *column, dw_reader *file,
                           dw_error *err)
{
    const char *name = column->stored->node->name;
    bool found = false;

    DW_TRY(dw_scan_column(file, check->footer, column->leaf, look_for_value, &found, err));
    if (found && holds_row_ids(check, column))
        dw_add_fault(check, DW_RULE_INVALID_ROW_IDS, name,
                     "Leave the column out of the file, so that its rows get fresh ids.",
                     "its rows are new, but %s gives them the ids or versions of other rows", name);
    else if (found)
        dw_add_fault(
            check, DW_RULE_FILE_COLUMN_UNKNOWN, name,
            "Rename the column, or leave it out of the file.",
            "the name %s is reserved for the change feed, so no query would see its values", name);
    return DW_OK;
}

static bool look_for_unknown_change(void *found, const dw_parquet_batch *batch)
{
    bool is_known = batch->value_count == batch->count;

    for (size_t i = 0; is_known && i < batch->value_count; i++)
        is_known = dw_str_is(batch->bytes[i], "insert") || dw_str_is(batch->bytes[i], "delete") ||
                   dw_str_is(batch->bytes[i], "update_preimage") ||
                   dw_str_is(batch->bytes[i], "update_postimage");
    *(bool *)found = !is_known;
    return is_known;
}

/* PROTOCOL.md, "Change Data Files". */
static dw_code check_change_types(dw_add_check *check, const dw_file_column *column,
                                  dw_reader *file, dw_error *err)
{
    bool found = false;

    DW_TRY(dw_scan_column(file, check->footer, column->leaf, look_for_unknown_change, &found, err));
    if (found)
        dw_add_fault(check, DW_RULE_CHANGE_FILE_INVALID, DW_CHANGE_TYPE_COLUMN, NULL,
                     "a row's " DW_CHANGE_TYPE_COLUMN " is null, or no kind of change");
    return DW_OK;
}

static void add_task(dw_value_checks *checks, const dw_file_column *column, dw_column_rule rule)
{
    *dw_vector_push(&checks->tasks) = (column_task){.column = column, .check = rule};
}

static void plan_column(dw_value_checks *checks, const dw_file_column *column)
{
    dw_add_check *check = &checks->check;
    bool is_string = column->stored && column->file_type.kind == DW_TYPE_STRING;

    if (column->is_partition) {
        if (dw_stored_partition_is_in_doubt(check, column))
            add_task(checks, column, dw_check_stored_partition);
    } else if (column->field) {
        if (dw_nulls_are_in_doubt(check, column))
            add_task(checks, column, dw_check_stored_nulls);
        if (is_string && dw_field_declared_type(column->field).length > 0)
            add_task(checks, column, check_lengths);
    } else if (column->stored && !check->is_change_file) {
        if (must_be_empty(check, column))
            add_task(checks, column, check_empty);
    } else if (check->is_strict && is_string && column->fit == DW_FIT_HIDDEN &&
               strcmp(column->stored->node->name, DW_CHANGE_TYPE_COLUMN) == 0) {
        add_task(checks, column, check_change_types);
    }
}

/* Most files of most tables end here, before their columns are paired a second time. */
static bool may_break_a_rule(const dw_metadata *metadata, const dw_parquet_footer *footer)
{
    for (size_t i = 0; i < footer->root.child_count; i++)
        if (footer->root.children[i].node->name[0] == '_')
            return true;
    for (size_t i = 0; i < dw_schema_field_count(metadata->schema); i++) {
        const dw_field *field = dw_schema_field(metadata->schema, i);
        if (!field->nullable || dw_field_declared_type(field).length > 0)
            return true;
    }
    return metadata->partition_count > 0 || dw_property_text(metadata, DW_ROW_ID_COLUMN_PROPERTY);
}

static bool may_be_unportable(const dw_schema *schema, const dw_parquet_footer *footer)
{
    for (size_t i = 0; i < dw_schema_field_count(schema); i++)
        if (!dw_schema_field(schema, i)->nullable && dw_schema_field(schema, i)->parent)
            return true;
    for (size_t i = 0; i < footer->leaf_count; i++)
        if (footer->leaves[i]->type.physical == DW_PQ_INT96 || dw_leaf_may_hide_nan(footer, i))
            return true;
    return false;
}

/* A commit is not refused for rows that the table had before, and a deletion vector may cover the
 * faulty ones. */
static bool rows_are_checked(const dw_add_target *target, const dw_file_action *file,
                             const dw_evidence *evidence)
{
    if (evidence->footer->row_count == 0 || file->vector)
        return false;
    return target->mode == DW_GATE_LANDED || evidence->is_change_file ||
           (file->data_change && !evidence->was_live && !target->reinstates);
}

dw_value_checks *dw_value_checks_new(const dw_add_target *target, const dw_file_action *file,
                                     const dw_evidence *evidence, dw_report *report)
{
    if (!target->table.metadata || !target->table.protocol ||
        target->table.metadata->schema_fault || !evidence->footer)
        return NULL;
    bool checks_rules = rows_are_checked(target, file, evidence) &&
                        may_break_a_rule(target->table.metadata, evidence->footer);
    bool checks_portability = dw_portable_values_are_checked(target, evidence) &&
                              may_be_unportable(target->table.metadata->schema, evidence->footer);
    if (!checks_rules && !checks_portability)
        return NULL;

    dw_value_checks *checks = dw_alloc(1, sizeof *checks);
    checks->check = dw_add_check_begin(target, file, evidence, report);
    for (size_t i = 0; i < checks->check.match.columns.count; i++) {
        const dw_file_column *column = &checks->check.match.columns.items[i];
        if (checks_rules)
            plan_column(checks, column);
        if (checks_portability && dw_portability_is_in_doubt(evidence->footer, column))
            add_task(checks, column, dw_check_portable_values);
    }
    if (checks->tasks.count == 0)
        dw_value_checks_freep(&checks);
    return checks;
}

void dw_value_checks_freep(dw_value_checks **checks)
{
    if (!*checks)
        return;
    dw_add_check_end(&(*checks)->check);
    free((*checks)->tasks.items);
    free(*checks);
    *checks = NULL;
}

/* A column in a codec that we lack may be sound, so whoever vouches for it is believed. */
static void report_unread(dw_add_check *check, const column_task *task, const dw_error *failure)
{
    const char *path = dw_file_column_path(task->column, &check->arena), *hint = NULL;
    dw_rule rule =
        failure->code == DW_UNAVAILABLE ? DW_RULE_FILE_UNAVAILABLE : DW_RULE_FILE_UNREADABLE;

    if (failure->code == DW_UNSUPPORTED || failure->code == DW_TOO_LARGE) {
        if (!check->is_strict || check->target->constraints_enforced) {
            rule = DW_RULE_FILE_UNCHECKED;
            hint = "Check it with a reader that supports it.";
        } else if (task->check == dw_check_stored_nulls) {
            rule = DW_RULE_NULLS_UNKNOWN;
        }
    }
    dw_add_fault(check, rule, path, hint, "the values of %s cannot be checked: %s", path,
                 failure->message);
}

dw_code dw_value_checks_run(dw_value_checks *checks, dw_reader *file, dw_error *err)
{
    for (size_t i = 0; i < checks->tasks.count; i++) {
        const column_task *task = &checks->tasks.items[i];
        dw_code code = task->check(&checks->check, task->column, file, err);
        if (code != DW_OK && !dw_is_fault_of_file(code))
            return code;
        if (code != DW_OK)
            report_unread(&checks->check, task, err);
    }
    return DW_OK;
}
