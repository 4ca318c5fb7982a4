/* The columns of an added file against the table's (PROTOCOL.md, "Consistency Between Table
 * Metadata and Data Files"). */
#include "checks.h"

#include "dw/cast_rules.h"
#include "dw/parquet_transcode.h"
#include "dw/text.h"

static const char *path_of(dw_add_check *check, const dw_file_column *column)
{
    return dw_file_column_path(column, &check->arena);
}

/* The Delta type, with the Parquet type where the first would hide the fault. */
static const char *describe(dw_add_check *check, const dw_file_column *column)
{
    static const char *const shapes[] = {
        [DW_PQ_FIELD_STRUCT] = "a struct",
        [DW_PQ_FIELD_LIST] = "an array",
        [DW_PQ_FIELD_MAP] = "a map",
        [DW_PQ_FIELD_VARIANT] = "a variant",
    };
    const dw_parquet_type *stored = &column->stored->node->type;
    dw_cleanup(dw_buf_free) dw_buf text = {0};

    if (column->stored->shape != DW_PQ_FIELD_LEAF)
        return shapes[column->stored->shape];
    if (column->file_type.kind <= DW_TYPE_VOID || stored->is_unsigned ||
        stored->logical == DW_PQ_TIMESTAMP)
        dw_parquet_put_type(&text, stored);
    else
        dw_type_print(&text, &column->file_type);
    return dw_arena_copy(&check->arena, dw_buf_str(&text));
}

static bool may_be_cast(const dw_add_check *check, const dw_file_column *column)
{
    dw_parquet_change change;
    return column->file_type.kind == DW_TYPE_VOID ||
           (column->stored->shape == DW_PQ_FIELD_LEAF &&
            dw_parquet_plan_cast(check->footer, column->leaf, &column->field->type, &change));
}

/* `hint`, and then the offers to cast the file, or to give the table the file's type. They are no
 * help with a file that the table has already. */
static const char *with_remedies(dw_add_check *check, const dw_file_column *column,
                                 const char *hint)
{
    dw_cleanup(dw_buf_free) dw_buf text = {0};
    bool is_offered = check->is_new && check->target->mode != DW_GATE_LANDED;
    dw_buf_puts(&text, hint);
    if (is_offered && may_be_cast(check, column))
        dw_buf_puts(&text, " If every value converts, `deltawarden append --cast` takes the file.");
    if (is_offered && column->file_type.kind > DW_TYPE_VOID &&
        column->stored->shape == DW_PQ_FIELD_LEAF &&
        !dw_leaf_type_of(&column->stored->node->type).needs_copy)
        dw_offer_retype(&text, column->field, &column->file_type);
    return dw_arena_copy(&check->arena, dw_buf_str(&text));
}

static void put_widen_command(dw_buf *hint, dw_add_check *check, const dw_file_column *column)
{
    dw_buf_puts(hint, "deltawarden widen TABLE");
    dw_put_shell_word(hint, path_of(check, column));
    dw_put_shell_word(hint, dw_type_name(&column->file_type).text);
}

/* On a table without type widening, `widen` would lock readers out, so it is offered last. */
static const char *widening_hint(dw_add_check *check, const dw_file_column *column)
{
    if (column->stored->shape != DW_PQ_FIELD_LEAF)
        return NULL;
    const char *fits =
        dw_arena_printf(&check->arena, "The values fit %s.", dw_type_name(&column->file_type).text);
    dw_cleanup(dw_buf_free) dw_buf hint = {0};

    if (column->field->type.kind == DW_TYPE_VOID ||
        dw_protocol_has_any(check->target->table.protocol, DW_WIDENING_FEATURES)) {
        dw_buf_printf(&hint, "%s Run `", fits);
        put_widen_command(&hint, check, column);
        dw_buf_puts(&hint, "` first, or let `deltawarden append --evolve` do it.");
        return with_remedies(check, column, dw_buf_cstr(&hint));
    }
    dw_buf_printf(&hint, "%s `", with_remedies(check, column, fits));
    put_widen_command(&hint, check, column);
    dw_buf_puts(&hint, " --enable` converts no file, but locks out delta-rs and Polars.");
    return dw_arena_copy(&check->arena, dw_buf_str(&hint));
}

static const char *mismatch_hint(dw_add_check *check, const dw_file_column *column)
{
    const dw_type *stored = &column->file_type;
    dw_type_text wanted = dw_type_name(&column->field->type);

    if (column->fit == DW_FIT_NEEDS_COPY && check->target->mode == DW_GATE_LANDED)
        return DW_CONFORM_HINT;
    if (column->fit == DW_FIT_NEEDS_COPY)
        return dw_arena_printf(&check->arena,
                               "Delta's %s holds microseconds. Write those, or let `deltawarden "
                               "append --upcast` commit a copy.",
                               wanted.text);
    dw_parquet_type leaf;
    if (stored->kind == DW_TYPE_VOID && dw_parquet_type_for(&column->field->type, &leaf))
        return dw_arena_printf(&check->arena,
                               "Write the column as %s, or let `deltawarden append --upcast` "
                               "commit a copy.",
                               wanted.text);
    if (stored->kind <= DW_TYPE_VOID || column->stored->shape != DW_PQ_FIELD_LEAF)
        return with_remedies(
            check, column, dw_arena_printf(&check->arena, "Write the column as %s.", wanted.text));
    const char *hint = dw_arena_printf(
        &check->arena,
        "As written it fits a column of type %s%s. Cast it to %s, and write the file again.",
        dw_type_name(stored).text,
        column->stored->node->type.unit == DW_PQ_NANOS ? ", once in microseconds" : "",
        wanted.text);
    return with_remedies(check, column, hint);
}

static void raise_type(dw_add_check *check, dw_rule rule, const dw_file_column *column,
                       const char *hint, const char *remark)
{
    const char *path = path_of(check, column);
    dw_add_fault(check, rule, path, hint, "%s is %s in the file, but %s in the table%s", path,
                 describe(check, column), dw_type_name(&column->field->type).text, remark);
}

bool dw_is_recorded_narrower(const dw_add_check *check, const dw_file_column *column)
{
    return column->fit == DW_FIT_NARROWER && !column->is_partition &&
           dw_type_history_records(column->field, &column->file_type) &&
           dw_protocol_has_any(check->target->table.protocol, DW_WIDENING_FEATURES);
}

/* Tables converted from Hive hold strings as bare bytes, which Spark reads. */
static bool is_old_bare_string(const dw_add_check *check, const dw_file_column *column)
{
    return (!check->is_new || check->target->mode == DW_GATE_LANDED) &&
           column->field->type.kind == DW_TYPE_STRING && column->file_type.kind == DW_TYPE_BINARY &&
           column->stored->node->type.physical == DW_PQ_BYTE_ARRAY;
}

/* Early versions of delta-rs left `isAdjustedToUTC` false, and readers take the number as it is. */
static bool is_old_unzoned_timestamp(const dw_add_check *check, const dw_file_column *column)
{
    return !check->is_new && column->field->type.kind == DW_TYPE_TIMESTAMP &&
           column->file_type.kind == DW_TYPE_TIMESTAMP_NTZ &&
           column->stored->node->type.unit != DW_PQ_NANOS;
}

/* Spark merges byte and short into a wider integer without type widening, as all three are INT32
 * in Parquet. */
static bool is_stored_alike(const dw_add_check *check, const dw_file_column *column)
{
    return !check->is_strict && dw_type_is_integral(&column->file_type) &&
           column->field->type.kind <= DW_TYPE_INTEGER;
}

/* CONVERT TO DELTA gives an always-null column the type of its storage, and Spark reads it as a
 * column of that type. */
static bool is_converted_null(const dw_add_check *check, const dw_file_column *column)
{
    if (check->is_strict || column->file_type.kind != DW_TYPE_VOID)
        return false;
    const dw_type *type = &column->field->type;
    dw_type stored =
        dw_leaf_type_of(&(dw_parquet_type){.physical = column->stored->node->type.physical}).type;
    return dw_type_equal(&stored, type) ||
           (stored.kind == DW_TYPE_BINARY && type->kind == DW_TYPE_STRING &&
            column->stored->node->type.physical == DW_PQ_BYTE_ARRAY) ||
           (!check->is_new && dw_can_cast(DW_CAST_DELTA, &stored, type));
}

/* An old file may hold a column that was dropped. */
static void check_extra_column(dw_add_check *check, const dw_file_column *column)
{
    if (dw_check_unmatched_column(check, column) || !check->is_new)
        return;
    const char *path = path_of(check, column);
    dw_add_fault(check, DW_RULE_FILE_COLUMN_UNKNOWN, path, NULL,
                 "the table has no column %s, so no query would see its values", path);
}

/* PROTOCOL.md, "Writer Requirements for Variant Shredding". */
static void check_shredding(dw_add_check *check, const dw_file_column *column)
{
    const dw_add_target *target = check->target;

    if ((!check->is_new && target->mode != DW_GATE_LANDED) ||
        !dw_parquet_child(column->stored, "typed_value"))
        return;
    if (!dw_protocol_has_any(target->table.protocol, DW_SHREDDING_FEATURES) ||
        (target->mode == DW_GATE_COMPLETED &&
         !dw_property_bool(target->table.metadata, DW_ENABLE_SHREDDING, false)))
        dw_add_fault(check, DW_RULE_FILE_TYPE_MISMATCH, path_of(check, column),
                     "Write it unshredded, or set delta.enableVariantShredding with the table "
                     "feature variantShredding.",
                     "%s is a shredded variant, which the table does not allow",
                     path_of(check, column));
}

void dw_check_unsigned_column(dw_add_check *check, const dw_file_column *column)
{
    if (column->fit == DW_FIT_NARROWER && column->stored->node->type.is_unsigned &&
        column->field->type.kind == DW_TYPE_DECIMAL)
        raise_type(check, DW_RULE_FILE_UNSIGNED, column, NULL,
                   ", and Spark cannot widen unsigned numbers to a decimal");
}

static void check_matched(dw_add_check *check, const dw_file_column *column)
{
    const dw_field *field = column->field;
    const char *stored_name = column->stored->node->name;

    if (check->is_new && field->role == DW_FIELD_MEMBER &&
        strcmp(stored_name, dw_logged_name(field, check->mapping)) != 0 &&
        dw_equal_folded(dw_str_of(stored_name), dw_str_of(dw_logged_name(field, check->mapping))))
        dw_add_fault(check, DW_RULE_FILE_COLUMN_CASE, path_of(check, column), NULL,
                     "%s is spelled %s in the file", path_of(check, column), stored_name);
    if (field->type.kind == DW_TYPE_VARIANT)
        check_shredding(check, column);
    /* PROTOCOL.md, "Void Type". Once the column has a type, Spark could no longer read such a file.
     */
    if (check->is_strict && field->type.kind == DW_TYPE_VOID)
        dw_add_fault(check, DW_RULE_FILE_TYPE_MISMATCH, path_of(check, column),
                     "Cast it to the type that it will have, or leave it out of the file.",
                     "%s is void, which no data file may hold", path_of(check, column));
    if (check->is_new || check->target->mode == DW_GATE_LANDED)
        dw_check_unsigned_column(check, column);
}

void dw_check_file_column(dw_add_check *check, const dw_file_column *column)
{
    if (column->fit <= DW_FIT_INCOMPATIBLE) /* the table and the file both have it, once */
        dw_check_mapped_column(check, column);
    if (column->is_partition)
        return;
    switch (column->fit) {
    case DW_FIT_SAME:
        check_matched(check, column);
        break;
    case DW_FIT_NARROWER:
        if (dw_is_recorded_narrower(check, column))
            check_matched(check, column);
        else if (is_stored_alike(check, column))
            raise_type(check, DW_RULE_FILE_NARROWER_INTEGER, column, NULL, "");
        else
            raise_type(check, DW_RULE_FILE_TOO_NARROW, column, NULL,
                       ", and no type widening records that type");
        break;
    case DW_FIT_WIDER:
        raise_type(check, DW_RULE_FILE_TOO_WIDE, column, widening_hint(check, column), "");
        break;
    case DW_FIT_NEEDS_COPY:
    case DW_FIT_INCOMPATIBLE:
        if (is_old_unzoned_timestamp(check, column))
            raise_type(check, DW_RULE_FILE_TIME_ZONE_MISSING, column, NULL, "");
        else if (!is_old_bare_string(check, column) && !is_converted_null(check, column))
            raise_type(check, DW_RULE_FILE_TYPE_MISMATCH, column, mismatch_hint(check, column), "");
        break;
    case DW_FIT_CLASH:
        dw_add_fault(check, DW_RULE_FILE_COLUMN_CLASH, path_of(check, column), NULL,
                     "both %s and %s are the table's %s",
                     dw_file_match_find(&check->match, column->field)->stored->node->name,
                     column->stored->node->name, path_of(check, column));
        break;
    case DW_FIT_ONLY_IN_FILE:
        check_extra_column(check, column);
        break;
    default:
        break;
    }
}
