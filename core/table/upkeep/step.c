#include "step.h"

typedef struct {
    dw_shape *shape;
    int64_t version;
} sighting;

static dw_code look_for_writing(void *context, const dw_snapshot *snapshot, dw_error *err)
{
    sighting *seen = context;
    dw_shape_update(seen->shape, snapshot);
    seen->version = dw_snapshot_version(snapshot);
    return dw_protocol_check_write(seen->shape->protocol, err);
}

dw_code dw_shape_for_writing(dw_table *table, dw_shape *shape, int64_t *version, dw_error *err)
{
    sighting seen = {shape};
    DW_TRY(dw_table_inspect(table, look_for_writing, &seen, err));
    if (version)
        *version = seen.version;
    return DW_OK;
}

void dw_shape_print_layout(dw_buf *out, const dw_shape *shape)
{
    const dw_schema *schema = shape->metadata->schema;
    dw_buf_int(out, dw_metadata_mapping(shape->metadata, shape->protocol));
    for (size_t i = 0; i < dw_schema_field_count(schema); i++) {
        const dw_field *field = dw_schema_field(schema, i);
        const dw_type *type = &field->type;
        int64_t numbers[] = {field->id, type->kind, type->precision, type->scale,
                             (int64_t)type->field_count};
        dw_buf_append(out, numbers, sizeof numbers);
        dw_json_quote(out, dw_str_of(field->name));
        dw_json_quote(out, dw_str_of(field->physical_name));
    }
}

bool dw_shape_has_columns_of(const dw_shape *shape, const dw_snapshot *snapshot)
{
    dw_cleanup(dw_shape_free) dw_shape other = {0};
    dw_shape_update(&other, snapshot);
    dw_cleanup(dw_buf_free) dw_buf ours = {0};
    dw_cleanup(dw_buf_free) dw_buf theirs = {0};
    dw_shape_print_layout(&ours, shape);
    dw_shape_print_layout(&theirs, &other);
    return dw_str_equal(dw_buf_str(&ours), dw_buf_str(&theirs));
}

bool dw_file_is_unchanged(const dw_file_action *seen, const dw_file_action *live)
{
    return seen->path.data && dw_file_same(seen, live) && seen->size == live->size &&
           seen->base_row_id == live->base_row_id &&
           seen->default_row_commit_version == live->default_row_commit_version &&
           dw_str_equal(seen->partition_values, live->partition_values);
}

dw_code dw_outcome_merge(dw_outcome *series, const dw_outcome *step, dw_code code)
{
    dw_findings_append(&series->findings, &step->findings);
    if (code != DW_OK)
        return code;
    bool committed = json_is_true(json_object_get(series->reply, "committed"));
    json_object_update(series->reply, step->reply);
    if (committed)
        json_object_set_new(series->reply, "committed", json_true());
    /* These would describe only the last commit. */
    json_object_del(series->reply, "added_files");
    json_object_del(series->reply, "removed_files");
    return DW_OK;
}

dw_call dw_call_for_step(const dw_call *call)
{
    dw_call step = *call;
    step.idempotency_key = NULL;
    step.constraints_enforced = true;
    return step;
}
