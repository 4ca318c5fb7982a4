#include "type_edit.h"

#include "schema_change.h"

static void refuse_reshaping(const dw_field *field, const dw_type *to, dw_report *report)
{
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    const char *path = dw_field_path(field, &arena);
    dw_raise_with_hint(report, DW_RULE_UNSUPPORTED_TYPE_CHANGE, path,
                       "Only primitive types change. Name one inside a struct, array or map by its "
                       "path, such as `a.b`, `arr.element` or `m.key`.",
                       "%s cannot change from %s to %s", path, dw_type_name(&field->type).text,
                       dw_type_name(to).text);
}

static bool same_members(const dw_type *from, const dw_type *to)
{
    if (from->kind != to->kind || from->field_count != to->field_count)
        return false;
    for (size_t i = 0; from->kind == DW_TYPE_STRUCT && i < to->field_count; i++)
        if (!dw_type_find(from, dw_str_of(to->fields[i]->name)))
            return false;
    return true;
}

static void change_primitive(dw_type_edit *edit, const dw_field *field, const dw_type *to)
{
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    json_t *path = dw_json_text(dw_str_of(dw_field_path(field, &arena)));
    dw_schema_set_type(edit->schema, field, to);
    json_array_append_new(edit->changes,
                          json_pack("{s:o, s:s, s:s}", "name", path, "type", dw_type_name(to).text,
                                    "fromType", dw_type_name(&field->type).text));
    if (edit->visit)
        edit->visit(edit->context, field, to);
}

static void change_type(dw_type_edit *edit, const dw_field *field, const dw_type *to)
{
    const dw_type *from = &field->type;
    if (dw_type_is_nested(from) && same_members(from, to)) {
        for (size_t i = 0; i < to->field_count; i++)
            change_type(edit,
                        from->kind == DW_TYPE_STRUCT
                            ? dw_type_find(from, dw_str_of(to->fields[i]->name))
                            : from->fields[i],
                        &to->fields[i]->type);
    } else if (dw_type_is_nested(from) || dw_type_is_nested(to)) {
        refuse_reshaping(field, to, edit->report);
    } else if (!dw_type_equal(from, to) || to->kind == DW_TYPE_STRING) {
        change_primitive(edit, field, to);
    }
}

static dw_code refuse_second_type(const dw_column_type *change, dw_error *err)
{
    dw_error_set(err, DW_ERR_COLUMN_NAMED_TWICE, "%s is given two different types", change->column);
    return dw_error_hint(err, "Name each column once, with the type that it should end up with.");
}

dw_code dw_type_edit_apply(dw_type_edit *edit, const dw_schema *before,
                           const dw_column_type *changes, size_t count, dw_error *err)
{
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    dw_type *given = dw_arena_alloc(&arena, dw_schema_field_count(before), sizeof *given);
    edit->schema = dw_schema_copy(before);
    edit->changes = json_array();
    for (size_t i = 0; i < count; i++) {
        const dw_column_type *change = &changes[i];
        const dw_field *field = NULL;
        dw_type type;
        DW_TRY(dw_schema_resolve(before, change->column, &field, err));
        DW_TRY(dw_type_parse(change->type, &arena, &type, err));
        dw_type *earlier = &given[field->index];
        if (earlier->kind != DW_TYPE_UNKNOWN && !dw_type_equal(earlier, &type))
            return refuse_second_type(change, err);
        *earlier = type;
        change_type(edit, field, &type);
    }
    return DW_OK;
}

void dw_type_edit_describe(const dw_type_edit *edit, json_t *parameters)
{
    size_t count = json_array_size(edit->changes);
    if (count > 0)
        dw_set_json_parameter(parameters, count == 1 ? "column" : "columns",
                              count == 1 ? json_array_get(edit->changes, 0) : edit->changes);
}

void dw_type_edit_free(dw_type_edit *edit)
{
    dw_schema_freep(&edit->schema);
    json_decref(edit->changes);
}

void dw_note_interruptions(const dw_snapshot *base, bool is_widening, dw_findings *findings)
{
    dw_report report = {.findings = findings, .version = dw_snapshot_version(base) + 1};
    if (dw_protocol_has(dw_snapshot_protocol(base), DW_FEATURE_CHANGE_DATA_FEED) &&
        dw_property_bool(dw_snapshot_metadata(base), DW_ENABLE_CHANGE_FEED, false))
        dw_raise(&report, DW_RULE_CHANGE_FEED_INTERRUPTED, NULL,
                 "Spark cannot read the change feed across this type change");
    bool is_unused = dw_snapshot_version(base) == 0 && dw_snapshot_file_count(base) == 0;
    if (is_unused)
        return;
    if (is_widening)
        dw_raise(&report, DW_RULE_STREAMS_INTERRUPTED, NULL,
                 "a Spark stream that reads this table stops once, at this type change");
    else
        dw_raise_with_hint(&report, DW_RULE_STREAMS_INTERRUPTED, NULL,
                           "Let Spark's streams catch up first. Then start them with a new "
                           "checkpoint location, and this commit's version as startingVersion.",
                           "a Spark stream that reads this table stops at this type change, and "
                           "a plain restart may not get it past");
}
