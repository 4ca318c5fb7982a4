/* One add: its file, and what the table's features ask of new data. */
#include "checks.h"

#include "dw/text.h"

#include <inttypes.h>

dw_add_check dw_add_check_begin(const dw_add_target *target, const dw_file_action *add,
                                const dw_evidence *evidence, dw_report *report)
{
    dw_add_check check = {
        .target = target,
        .add = add,
        .footer = evidence->footer,
        .mapping = dw_mapping_of(&target->table),
        .is_new = !evidence->was_live && !target->reinstates,
        .was_appended = evidence->was_appended,
        .is_change_file = evidence->is_change_file,
        .report = report,
    };
    check.is_strict = check.is_new && target->mode == DW_GATE_COMPLETED;
    if (check.footer)
        check.match = (evidence->is_source ? dw_match_source : dw_match_file)(
            check.footer, target->table.metadata, target->table.protocol);
    for (size_t i = 0; i < check.match.columns.count && !check.has_match; i++)
        check.has_match = check.match.columns.items[i].field && check.match.columns.items[i].stored;
    return check;
}

void dw_add_check_end(dw_add_check *check)
{
    dw_file_match_free(&check->match);
    dw_arena_free(&check->arena);
}

#define REPLACE_THE_FILE                                                                           \
    "The file is committed, so write its rows to a corrected file, and send `deltawarden commit` " \
    "a remove of this one with an add of that."

const char *dw_hint_for_live_file(dw_add_check *check, dw_rule rule, const char *hint)
{
    if (check->is_change_file)
        return "A change file cannot be replaced. Start readers of the feed after this version.";
    if (hint && strcmp(hint, DW_CONFORM_HINT) == 0)
        return hint;
    switch (rule) {
    case DW_RULE_FILE_COLUMN_CASE:
        return DW_CONFORM_HINT;
    case DW_RULE_FILE_TYPE_MISMATCH:
    case DW_RULE_FILE_TOO_NARROW:
        return "Cast the column to the table's type. " REPLACE_THE_FILE;
    case DW_RULE_STATISTICS_WRONG:
    case DW_RULE_STATISTICS_INVALID:
        return "Add the file again with `deltawarden commit`, with dataChange false and with true "
               "statistics or none. Readers skip files by them.";
    case DW_RULE_FILE_COLUMN_UNMAPPED:
    case DW_RULE_FILE_COLUMN_CLASH:
    case DW_RULE_NULL_IN_REQUIRED_COLUMN:
    case DW_RULE_STRING_TOO_LONG:
    case DW_RULE_DEFAULT_NOT_APPLIED:
    case DW_RULE_PARTITION_VALUE_INVALID:
    case DW_RULE_PARTITION_COLUMN_NOT_STORED:
    case DW_RULE_ICEBERG_INCOMPATIBLE:
    case DW_RULE_INVALID_ROW_IDS:
    case DW_RULE_FILE_IN_LOG_FOLDER:
        return dw_arena_printf(&check->arena, "%s " REPLACE_THE_FILE,
                               hint ? hint : dw_rule_describe(rule)->hint);
    default:
        return hint;
    }
}

static void check_presence(const dw_add_target *target, const dw_file_action *file,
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
    } else if (failure->row == DW_ERR_PATH_OUTSIDE_TABLE) {
        /* A shallow clone's files stay where they are. */
        bool is_borrowed = evidence->was_live || target->reinstates;
        dw_raise(report, is_borrowed ? DW_RULE_FILE_UNCHECKED : DW_RULE_FILE_OUTSIDE_TABLE, NULL,
                 "%.*s lies outside the table", DW_STR_ARG(file->path));
    } else if (failure->code == DW_NOT_FOUND) {
        const char *hint = target->mode == DW_GATE_LANDED || evidence->was_live
                               ? "Restore the file from a backup, or give up its rows with "
                                 "`deltawarden repair --missing-files`."
                               : NULL;
        dw_raise_with_hint(report, DW_RULE_FILE_MISSING, NULL, hint, "%.*s does not exist",
                           DW_STR_ARG(file->path));
    } else if (failure->code == DW_UNAVAILABLE) {
        dw_raise(report, DW_RULE_FILE_UNAVAILABLE, NULL, "%.*s: %s", DW_STR_ARG(file->path),
                 failure->message);
    } else if (failure->code == DW_UNSUPPORTED && target->mode == DW_GATE_LANDED) {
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

/* PROTOCOL.md, "Data Files". Readers follow the log into any folder. But a file among the log's may
 * be taken for a checkpoint or be cleaned up with it, and VACUUM never looks in hidden places. */
static void check_folder(dw_add_check *check)
{
    dw_cleanup(dw_buf_free) dw_buf decoded = {0}, normal = {0};
    dw_str path = check->add->path;
    bool is_relative = !dw_str_starts(path, "/") && !memmem(path.data, path.size, ":/", 2);
    bool is_hidden = false;

    dw_percent_decode(&decoded, path);
    dw_path_put_normal(&normal, dw_buf_str(&decoded));
    for (dw_str rest = dw_buf_str(&normal); rest.size > 0;) {
        dw_str name = dw_take_until(&rest, '/');
        if (dw_str_is(name, DW_LOG_FOLDER)) {
            dw_add_fault(check, DW_RULE_FILE_IN_LOG_FOLDER, NULL, NULL,
                         "a data file lies in the log's folder");
            return;
        }
        is_hidden |= (dw_str_starts(name, "_") || dw_str_starts(name, ".")) &&
                     !dw_str_is(name, "..") && !memchr(name.data, '=', name.size);
    }
    if (is_hidden && is_relative && !check->is_change_file)
        dw_add_fault(check, DW_RULE_FILE_HIDDEN, NULL, NULL,
                     "a name in its path starts with _ or a dot, which hides it from listings");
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
    const dw_metadata *metadata = check->target->table.metadata;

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

/* PROTOCOL.md: "Column Invariants", "CHECK Constraints", "Generated Columns", "Identity Columns".
 */
static void check_sql_rules(dw_add_check *check)
{
    const dw_map *configuration = &check->target->table.metadata->configuration;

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

/* PROTOCOL.md, "Change Data Files". */
static void check_change_type(dw_add_check *check)
{
    const dw_parquet_field *stored = dw_parquet_child(&check->footer->root, DW_CHANGE_TYPE_COLUMN);

    if (!stored || stored->shape != DW_PQ_FIELD_LEAF ||
        dw_leaf_type_of(&stored->node->type).type.kind != DW_TYPE_STRING)
        dw_add_fault(check, DW_RULE_CHANGE_FILE_INVALID, DW_CHANGE_TYPE_COLUMN, NULL,
                     "the change file has no string column " DW_CHANGE_TYPE_COLUMN);
}

bool dw_gate_check_add(const dw_add_target *target, const dw_file_action *add,
                       const dw_evidence *evidence, dw_report *report)
{
    if (!target->table.metadata || !target->table.protocol || target->table.metadata->schema_fault)
        return false;

    dw_cleanup(dw_add_check_end) dw_add_check check =
        dw_add_check_begin(target, add, evidence, report);
    bool is_narrower = false;
    check_presence(target, add, evidence, report);
    for (size_t i = 0; i < check.match.columns.count; i++) {
        const dw_file_column *column = &check.match.columns.items[i];
        dw_check_file_column(&check, column);
        is_narrower |= dw_is_recorded_narrower(&check, column);
        if (check.is_new)
            dw_check_column_readers(&check, column);
    }
    dw_check_required_columns(&check, NULL);
    dw_check_partition_values(&check);
    if (check.is_new && !evidence->has_raw_name) {
        check_path(&check);
        check_folder(&check);
    }
    if (check.is_change_file) {
        if (check.footer)
            check_change_type(&check);
        return is_narrower;
    }
    dw_check_statistics(&check);
    dw_check_layout(&check);
    dw_check_portable(&check, evidence);
    if (check.is_strict && add->data_change && !target->constraints_enforced)
        check_sql_rules(&check);
    return is_narrower;
}
