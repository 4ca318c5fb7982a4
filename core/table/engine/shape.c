#include "engine/shape.h"

#include "dw/file_stats.h"

static dw_str clustering_of(const dw_snapshot *snapshot)
{
    const dw_domain *domain = dw_snapshot_find_domain(snapshot, DW_STR(DW_CLUSTERING_DOMAIN));
    return domain ? domain->configuration : (dw_str){0};
}

static dw_shape new_shape(const dw_metadata *metadata, const dw_protocol *protocol,
                          dw_str clustering)
{
    dw_shape shape = {dw_metadata_retain(metadata), dw_protocol_retain(protocol)};
    dw_buf_put(&shape.clustering, clustering);
    return shape;
}

static dw_shape shape_of(const dw_snapshot *snapshot)
{
    return new_shape(dw_snapshot_metadata(snapshot), dw_snapshot_protocol(snapshot),
                     clustering_of(snapshot));
}

dw_shape dw_shape_copy(const dw_shape *shape)
{
    return new_shape(shape->metadata, shape->protocol, dw_buf_str(&shape->clustering));
}

bool dw_shape_is_current(const dw_shape *shape, const dw_snapshot *snapshot)
{
    return shape->metadata == dw_snapshot_metadata(snapshot) &&
           shape->protocol == dw_snapshot_protocol(snapshot) &&
           dw_str_equal(dw_buf_str(&shape->clustering), clustering_of(snapshot));
}

void dw_shape_free(dw_shape *shape)
{
    dw_metadata_releasep(&shape->metadata);
    dw_protocol_releasep(&shape->protocol);
    dw_buf_free(&shape->clustering);
}

bool dw_shape_update(dw_shape *shape, const dw_snapshot *snapshot)
{
    if (dw_shape_is_current(shape, snapshot))
        return false;
    dw_shape_free(shape);
    *shape = shape_of(snapshot);
    return true;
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
    dw_cleanup(dw_shape_free) dw_shape other = shape_of(snapshot);
    dw_cleanup(dw_buf_free) dw_buf ours = {0};
    dw_cleanup(dw_buf_free) dw_buf theirs = {0};
    dw_shape_print_layout(&ours, shape);
    dw_shape_print_layout(&theirs, &other);
    return dw_str_equal(dw_buf_str(&ours), dw_buf_str(&theirs));
}

bool dw_shape_tracks_rows(const dw_shape *shape)
{
    return dw_metadata_enables(shape->metadata, shape->protocol, DW_FEATURE_ROW_TRACKING,
                               DW_ENABLE_ROW_TRACKING);
}
