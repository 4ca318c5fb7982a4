/* One add: its file, and what the table's features ask of new data. */
#include "checks.h"

#include "dw/text.h"

#include <inttypes.h>

dw_add_check dw_add_check_begin(const dw_add_rules *rules, const dw_file_action *add,
                                const dw_evidence *evidence, dw_report *report)
{
    dw_add_check check = {
        .rules = rules,
        .add = add,
        .footer = evidence->footer,
        .mapping = dw_metadata_mapping(rules->metadata, rules->protocol),
        .is_new = !evidence->was_live && !rules->reinstates,
        .report = report,
    };
    check.is_strict = check.is_new && rules->mode == DW_GATE_COMPLETED;
    if (check.footer)
        check.match = dw_match_file(check.footer, rules->metadata, rules->protocol);
    for (size_t i = 0; i < check.match.columns.count && !check.has_match; i++)
        check.has_match = check.match.columns.items[i].field && check.match.columns.items[i].stored;
    return check;
}

void dw_add_check_end(dw_add_check *check)
{
    dw_file_match_free(&check->match);
    dw_arena_free(&check->arena);
}

static void check_presence(const dw_add_rules *rules, const dw_file_action *file,
                           const dw_evidence *evidence, dw_report *report)
{
    const dw_error *failure = evidence->failure;

    if (evidence->footer) {
        if (evidence->footer->file_size != file->size)
            dw_raise(report, DW_RULE_FILE_SIZE_MISMATCH, NULL,
                     "%.*s: the log says %" PRId64 " bytes, but the file has %" PRId64,
                     DW_STR_ARG(file->path), file->size == DW_NO_VALUE ? 0 : file->size,
                     evidence->footer->file_size);
    } else if (!failure) {
        return;
    } else if (strcmp(failure->id, "path_outside_table") == 0) {
        /* A shallow clone's files stay where they are. */
        bool is_borrowed = evidence->was_live || rules->reinstates;
        dw_raise(report, is_borrowed ? DW_RULE_FILE_UNCHECKED : DW_RULE_FILE_OUTSIDE_TABLE, NULL,
                 "%.*s lies outside the table", DW_STR_ARG(file->path));
    } else if (failure->code == DW_NOT_FOUND) {
        dw_raise(report, DW_RULE_FILE_MISSING, NULL, "%.*s does not exist", DW_STR_ARG(file->path));
    } else if (failure->code == DW_UNSUPPORTED && rules->mode == DW_GATE_HISTORY) {
        dw_raise_with_hint(report, DW_RULE_FILE_UNCHECKED, NULL,
                           "Check it with a reader that supports it.", "%.*s: %s",
                           DW_STR_ARG(file->path), failure->message);
    } else {
        dw_raise(report, DW_RULE_FILE_UNREADABLE, NULL, "%.*s: %s", DW_STR_ARG(file->path),
                 failure->message);
    }
}

/* In the first segment a colon ends a scheme, and a slash must follow that. */
static bool is_stray_colon(dw_str path, size_t at)
{
    return path.data[at] == ':' && !memchr(path.data, '/', at) &&
           (at + 1 == path.size || path.data[at + 1] != '/');
}

/* Readers parse a path as a URI. They fail on these characters, or take them to end the path. */
static void check_path(dw_add_check *check)
{
    dw_str path = check->add->path;

    for (size_t i = 0; i < path.size; i++) {
        unsigned char c = (unsigned char)path.data[i];
        bool is_escape = i + 2 < path.size && dw_hex_digit(path.data[i + 1]) >= 0 &&
                         dw_hex_digit(path.data[i + 2]) >= 0;
        if (c <= ' ' || is_stray_colon(path, i) ||
            (c == '%' ? !is_escape : strchr("\"#<>?[\\]^`{|}\x7F", c) != NULL)) {
            dw_add_fault(check, DW_RULE_FILE_PATH_INVALID, NULL, NULL,
                         "the path is no URI: byte %zu must be written as %%%02X", i + 1, c);
            return;
        }
    }
}

static bool schema_mentions(const dw_metadata *metadata, const char *key)
{
    return memmem(metadata->schema_text.data, metadata->schema_text.size, key, strlen(key)) != NULL;
}

static void check_column_rules(dw_add_check *check)
{
    static const struct {
        const char *key, *description;
    } kinds[] = {
        {DW_INVARIANTS_KEY, "has an invariant"},
        {DW_GENERATION_KEY, "is a generated column"},
        {DW_IDENTITY_KEY, "is an identity column"},
    };
    const dw_metadata *metadata = check->rules->metadata;

    for (size_t kind = 0; kind < DW_COUNT(kinds); kind++) {
        size_t count = schema_mentions(metadata, kinds[kind].key)
                           ? dw_schema_field_count(metadata->schema)
                           : 0;
        for (size_t i = 0; i < count; i++) {
            const dw_field *field = dw_schema_field(metadata->schema, i);
            if (!dw_field_has(field, kinds[kind].key))
                continue;
            const char *path = dw_field_path(field, &check->arena);
            dw_add_fault(check, DW_RULE_CONSTRAINTS_NOT_ENFORCED, path, NULL,
                         "%s %s, and nothing says that these rows comply", path,
                         kinds[kind].description);
        }
    }
}

static void check_sql_rules(dw_add_check *check)
{
    const dw_map *configuration = &check->rules->metadata->configuration;

    for (size_t i = 0; i < configuration->entries.count; i++) {
        const dw_map_entry *entry = &configuration->entries.items[i];
        if (dw_str_starts(entry->key, DW_CONSTRAINT_PREFIX))
            dw_add_fault(check, DW_RULE_CONSTRAINTS_NOT_ENFORCED, NULL, NULL,
                         "nothing says that these rows satisfy the constraint %s, `%s`",
                         entry->key.data + strlen(DW_CONSTRAINT_PREFIX),
                         (const char *)entry->pointer);
    }
    check_column_rules(check);
}

static void check_iceberg_layout(dw_add_check *check)
{
    const dw_state state = {.metadata = check->rules->metadata, .protocol = check->rules->protocol};

    if (!dw_state_enables_iceberg(&state))
        return;
    bool is_v2 = dw_state_enables_iceberg_v2(&state);
    for (size_t i = 0; i < check->match.columns.count; i++) {
        const dw_file_column *column = &check->match.columns.items[i];
        const char *problem = NULL;
        if (column->is_partition && !column->stored)
            problem = "as a column of the file";
        else if (is_v2 && column->stored && column->stored->shape == DW_PQ_FIELD_LEAF &&
                 column->stored->node->type.physical == DW_PQ_INT96)
            problem = "as INT64, not INT96";
        else if (column->field && column->field->role == DW_FIELD_MEMBER && column->stored &&
                 !column->stored->node->has_field_id)
            problem = "with its field id";
        if (problem) {
            const char *path = dw_file_column_path(column, &check->arena);
            dw_add_fault(check, DW_RULE_ICEBERG_INCOMPATIBLE, path, NULL,
                         "Iceberg compatibility needs %s %s", path, problem);
        }
    }
}

bool dw_gate_check_add(const dw_add_rules *rules, const dw_file_action *add,
                       const dw_evidence *evidence, dw_report *report)
{
    if (!rules->metadata || !rules->protocol || rules->metadata->schema_fault)
        return false;

    dw_cleanup(dw_add_check_end) dw_add_check check =
        dw_add_check_begin(rules, add, evidence, report);
    bool is_narrower = false;
    check_presence(rules, add, evidence, report);
    for (size_t i = 0; i < check.match.columns.count; i++) {
        const dw_file_column *column = &check.match.columns.items[i];
        dw_check_file_column(&check, column);
        is_narrower |= dw_is_recorded_narrower(&check, column);
    }
    dw_check_required_columns(&check, NULL);
    dw_check_partition_values(&check);
    dw_check_statistics(&check);
    if (check.is_new && !evidence->has_raw_name)
        check_path(&check);
    if (check.is_new)
        check_iceberg_layout(&check);
    if (check.is_strict && add->data_change && !rules->constraints_enforced)
        check_sql_rules(&check);
    return is_narrower;
}

void dw_gate_check_change_file(const dw_add_rules *rules, const dw_file_action *cdc,
                               const dw_evidence *evidence, dw_report *report)
{
    check_presence(rules, cdc, evidence, report);
}
