/* Whether a commit changes a table's definition only as `append --evolve` could. Whether the change
 * is also legal is for the gate's rules to say. */
#include "checks.h"

#include "dw/cast_rules.h"

typedef struct {
    const dw_metadata *before;
    dw_evolve_policy policy;
} evolution;

/* `ignored` ends at NULL. NULL if jansson cannot hold the metadata. */
static json_t *metadata_without(const dw_field *field, const char *const *ignored)
{
    json_t *metadata = json_loadb(field->metadata.data, field->metadata.size, 0, NULL);
    for (; metadata && *ignored; ignored++)
        json_object_del(metadata, *ignored);
    return metadata;
}

/* A new column may bring no constraint, default or generated value. */
static bool is_plain(const dw_field *field)
{
    static const char *const harmless[] = {DW_ID_KEY, DW_PHYSICAL_NAME_KEY, DW_NESTED_IDS_KEY,
                                           "comment", NULL};
    dw_json_auto *rest = metadata_without(field, harmless);
    if (!rest || json_object_size(rest) > 0)
        return false;
    for (size_t i = 0; i < field->type.field_count; i++)
        if (!is_plain(field->type.fields[i]))
            return false;
    return true;
}

static bool keeps_metadata(const dw_field *before, const dw_field *after)
{
    static const char *const moving[] = {DW_TYPE_HISTORY_KEY, DW_IDENTITY_MARK_KEY, NULL};
    if (dw_str_equal(before->metadata, after->metadata))
        return true;
    dw_json_auto *old = metadata_without(before, moving);
    dw_json_auto *now = metadata_without(after, moving);
    return json_equal(old, now) && dw_mark_only_advances(before, after);
}

static bool may_widen(const evolution *work, const dw_field *field, const dw_type *to)
{
    for (size_t i = 0; i < work->before->partition_count; i++)
        if (dw_partition_field(work->before, i) == field)
            return false;
    if (field->type.kind == DW_TYPE_VOID)
        return true;
    return work->policy != DW_EVOLVE_NEVER &&
           dw_can_cast(work->policy == DW_EVOLVE_ALWAYS ? DW_CAST_DELTA : DW_CAST_SAME_FAMILY,
                       &field->type, to);
}

static bool fields_evolve(const evolution *work, const dw_type *before, const dw_type *after);

static bool field_evolves(const evolution *work, const dw_field *before, const dw_field *after)
{
    if (strcmp(before->name, after->name) != 0 || before->nullable != after->nullable ||
        !keeps_metadata(before, after) || dw_type_history_compare(before, after).removed)
        return false;
    if (dw_type_is_nested(&before->type) || dw_type_is_nested(&after->type))
        return before->type.kind == after->type.kind &&
               fields_evolve(work, &before->type, &after->type);
    return dw_type_equal(&before->type, &after->type) || may_widen(work, before, &after->type);
}

/* The old fields keep their order, and new ones come after them. */
static bool fields_evolve(const evolution *work, const dw_type *before, const dw_type *after)
{
    if (after->field_count < before->field_count)
        return false;
    for (size_t i = 0; i < after->field_count; i++) {
        const dw_field *field = after->fields[i];
        if (i < before->field_count ? !field_evolves(work, before->fields[i], field)
                                    : !field->nullable || !is_plain(field))
            return false;
    }
    return true;
}

/* New columns of a mapped table take ids, but none may be reserved beyond them. */
static bool takes_only_needed_ids(const dw_metadata *before, const dw_metadata *after)
{
    int64_t old = dw_property_int(before, DW_MAX_ID_PROPERTY, -1);
    int64_t now = dw_property_int(after, DW_MAX_ID_PROPERTY, -1);
    return now == old || (now > old && now == dw_schema_max_id(after->schema));
}

bool dw_metadata_only_evolves(const dw_metadata *before, const dw_metadata *after,
                              dw_evolve_policy policy)
{
    const evolution work = {.before = before, .policy = policy};
    return !before->schema_fault && !after->schema_fault &&
           dw_same_but_for_schema(before, after, DW_MAX_ID_PROPERTY) &&
           takes_only_needed_ids(before, after) &&
           fields_evolve(&work, dw_schema_root(before->schema), dw_schema_root(after->schema));
}

/* A new type may need a feature. The step to a list of features also lists what was implied. */
bool dw_protocol_only_evolves(const dw_definition *before, const dw_definition *after)
{
    const dw_schema *schema = after->metadata->schema;
    dw_feature_set allowed = 0;
    if (dw_schema_uses(schema, DW_TYPE_TIMESTAMP_NTZ))
        allowed |= DW_FEATURE_BIT(DW_FEATURE_TIMESTAMP_NTZ);
    if (dw_schema_uses(schema, DW_TYPE_VARIANT))
        allowed |= DW_FEATURE_BIT(DW_FEATURE_VARIANT);
    if (allowed & ~before->protocol->writers)
        allowed |= dw_gate_missing_features(before->metadata, before->protocol);
    if (allowed || before->protocol->writer_version == DW_LISTING_WRITER)
        allowed |= DW_FEATURE_BIT(DW_FEATURE_INVARIANTS); /* which NOT NULL brings along */
    dw_cleanup(dw_protocol_releasep) const dw_protocol *expected =
        dw_protocol_with(before->protocol, after->protocol->writers & allowed);
    return dw_protocol_equal(expected, after->protocol);
}
