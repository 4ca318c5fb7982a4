/* What kind of commit this is: an append, a conversion, or a replacement of the table. */
#include "checks.h"

#include "dw/text.h"

static void print_without_high_water_marks(dw_buf *out, const dw_metadata *metadata)
{
    dw_cleanup(dw_schema_freep) dw_schema *schema = dw_schema_copy(metadata->schema);

    for (size_t i = 0; i < dw_schema_field_count(schema); i++) {
        const dw_field *field = dw_schema_field(schema, i);
        if (dw_field_has(field, DW_IDENTITY_MARK_KEY))
            dw_schema_set_metadata(schema, field, DW_IDENTITY_MARK_KEY, (dw_str){0});
    }
    dw_schema_print(out, schema);
}

/* A mark that went back, or went away, would have later writers hand out the same values again. */
bool dw_mark_only_advances(const dw_field *before, const dw_field *after)
{
    int64_t old_mark = 0, new_mark = 0;

    if (dw_str_equal(dw_json_member(before->metadata, DW_IDENTITY_MARK_KEY),
                     dw_json_member(after->metadata, DW_IDENTITY_MARK_KEY)))
        return true;
    return dw_identity_mark(after, &new_mark) && !(dw_identity_mark(before, &old_mark) &&
                                                   dw_identity_is_past(before, old_mark, new_mark));
}

/* The schemas must have the same fields. */
static bool marks_only_advance(const dw_schema *before, const dw_schema *after)
{
    for (size_t i = 0; i < dw_schema_field_count(before); i++)
        if (!dw_mark_only_advances(dw_schema_field(before, i), dw_schema_field(after, i)))
            return false;
    return true;
}

static bool has_properties_of(const dw_metadata *a, const dw_metadata *b, const char *but)
{
    for (size_t i = 0; i < b->configuration.entries.count; i++) {
        const dw_map_entry *entry = &b->configuration.entries.items[i];
        const char *own = dw_property_text(a, entry->key.data);
        if (!(but && dw_str_is(entry->key, but)) && (!own || strcmp(own, entry->pointer) != 0))
            return false;
    }
    return true;
}

bool dw_same_but_for_schema(const dw_metadata *a, const dw_metadata *b, const char *free_property)
{
    static const char *const members[] = {"id", "name", "description", "format",
                                          "partitionColumns"};

    for (size_t i = 0; i < DW_COUNT(members); i++)
        if (!dw_str_equal(dw_json_member(a->json, members[i]), dw_json_member(b->json, members[i])))
            return false;
    return has_properties_of(a, b, free_property) && has_properties_of(b, a, free_property);
}

static bool same_but_for_high_water_marks(const dw_metadata *a, const dw_metadata *b)
{
    dw_cleanup(dw_buf_free) dw_buf first = {0};
    dw_cleanup(dw_buf_free) dw_buf second = {0};

    print_without_high_water_marks(&first, a);
    print_without_high_water_marks(&second, b);
    return dw_same_but_for_schema(a, b, NULL) &&
           dw_str_equal(dw_buf_str(&first), dw_buf_str(&second)) &&
           marks_only_advance(a->schema, b->schema);
}

static bool is_append_action(const dw_snapshot *before, const dw_commit *commit,
                             const dw_action *action)
{
    switch (action->kind) {
    case DW_ACTION_ADD: {
        const dw_file_action *add = &commit->adds.items[action->index];
        return add->data_change && !add->vector && !dw_snapshot_find_file(before, add->path, NULL);
    }
    case DW_ACTION_DOMAIN: {
        const dw_domain *domain = &commit->domains.items[action->index];
        return !domain->removed && dw_str_is(domain->domain, DW_ROW_TRACKING_DOMAIN);
    }
    default:
        return action->kind == DW_ACTION_TXN || action->kind == DW_ACTION_COMMIT_INFO ||
               action->kind == DW_ACTION_METADATA;
    }
}

bool dw_gate_only_appends(const dw_snapshot *before, const dw_commit *commit)
{
    const dw_metadata *metadata = dw_snapshot_metadata(before);

    if (!metadata || dw_commit_reinstates(commit))
        return false;
    for (size_t i = 0; i < commit->actions.count; i++)
        if (!is_append_action(before, commit, &commit->actions.items[i]))
            return false;
    return !commit->metadata || same_but_for_high_water_marks(metadata, commit->metadata);
}

bool dw_gate_only_evolves(const dw_gate_input *input)
{
    const dw_commit *commit = input->commit;
    const dw_definition before = dw_definition_of(input->before, NULL);
    const dw_definition after = dw_definition_of(input->before, commit);

    if (!before.metadata || dw_commit_reinstates(commit) ||
        dw_gate_converts_files(input->before, commit))
        return false;
    for (size_t i = 0; i < commit->actions.count; i++) {
        const dw_action *action = &commit->actions.items[i];
        bool is_ours = action->kind == DW_ACTION_ADD &&
                       action->index >= commit->adds.count - input->respelled_files;
        if (!is_ours && action->kind != DW_ACTION_PROTOCOL &&
            !is_append_action(input->before, commit, action))
            return false;
    }
    return (!commit->metadata ||
            dw_metadata_only_evolves(before.metadata, after.metadata, input->policy.evolve)) &&
           (!commit->protocol || dw_protocol_only_evolves(&before, &after));
}

bool dw_commit_reinstates(const dw_commit *commit)
{
    return dw_str_is(commit->operation, "RESTORE") || dw_str_is(commit->operation, "CLONE") ||
           dw_str_is(commit->operation, "CONVERT");
}

/* Only structs are entered, since nothing in an array or a map has bounds. */
static bool changes_some_type(const dw_type *before, const dw_type *after, dw_mapping_mode mapping)
{
    for (size_t i = 0; i < after->field_count; i++) {
        const dw_field *field = after->fields[i];
        const dw_field *old =
            dw_find_logged(before, dw_str_of(dw_logged_name(field, mapping)), mapping);
        if (!old)
            continue;
        if (old->type.kind == DW_TYPE_STRUCT && field->type.kind == DW_TYPE_STRUCT
                ? changes_some_type(&old->type, &field->type, mapping)
                : !dw_type_is_nested(&field->type) && !dw_type_equal(&old->type, &field->type))
            return true;
    }
    return false;
}

bool dw_types_need_checkpoint(const dw_snapshot *before, const dw_commit *commit)
{
    if (!commit->metadata || dw_snapshot_version(before) < 0)
        return false;
    dw_definition after = dw_definition_of(before, commit);
    return dw_str_is(commit->operation, DW_RETYPE_OPERATION) ||
           (dw_commit_reinstates(commit) &&
            changes_some_type(dw_schema_root(dw_snapshot_metadata(before)->schema),
                              dw_schema_root(after.metadata->schema), dw_mapping_of(&after)));
}

bool dw_commit_overwrites(const dw_commit *commit)
{
    if (dw_str_starts(commit->operation, "CREATE OR REPLACE") ||
        dw_str_starts(commit->operation, "REPLACE TABLE") || dw_commit_reinstates(commit))
        return true;

    dw_str parameters = dw_json_member(commit->commit_info, "operationParameters");
    return dw_equal_folded(dw_json_member(parameters, "mode"), DW_STR("\"overwrite\"")) ||
           dw_equal_folded(dw_json_member(parameters, "outputMode"), DW_STR("\"complete\""));
}

bool dw_adds_live_files_again(const dw_snapshot *before, const dw_commit *commit)
{
    for (size_t i = 0; i < commit->adds.count; i++)
        if (dw_snapshot_find_file(before, commit->adds.items[i].path, NULL))
            return true;
    return false;
}

bool dw_gate_replaces_table(const dw_snapshot *before, const dw_commit *commit)
{
    int64_t live_count = dw_snapshot_file_count(before);
    dw_cleanup(dw_map_free) dw_map removed = {0};
    dw_file_action live;

    /* Every commit to an empty table removes all its files, so there it must say what it means. */
    if (live_count == 0)
        return dw_commit_overwrites(commit);
    if ((int64_t)commit->removes.count < live_count || dw_adds_live_files_again(before, commit))
        return false;
    for (size_t i = 0; i < commit->removes.count; i++) {
        const dw_file_action *remove = &commit->removes.items[i];
        if (dw_snapshot_has_file(before, remove) &&
            dw_snapshot_find_file(before, remove->path, &live))
            dw_map_put(&removed, live.path, NULL);
    }
    return (int64_t)removed.entries.count == live_count;
}

bool dw_commit_swaps_files(const dw_snapshot *before, const dw_commit *commit)
{
    for (size_t i = 0; i < commit->removes.count; i++)
        if (!commit->removes.items[i].data_change &&
            dw_snapshot_has_file(before, &commit->removes.items[i]))
            return true;
    return false;
}

bool dw_gate_converts_files(const dw_snapshot *before, const dw_commit *commit)
{
    return commit->metadata && (dw_str_is(commit->operation, DW_RETYPE_OPERATION) ||
                                dw_commit_swaps_files(before, commit));
}

bool dw_gate_is_overwritten(const dw_file_action *add, const dw_file_action *live)
{
    return add->data_change && !add->vector && live->size > 0 && add->size != live->size;
}
