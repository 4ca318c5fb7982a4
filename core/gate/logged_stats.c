#include "logged_stats.h"

#include "dw/text.h"

#include <math.h>

typedef struct {
    dw_scan scan;
    dw_arena arena;
    dw_mapping_mode mapping;
    dw_stat_visitor visit;
    void *context;
} walk;

const char *dw_stat_key(dw_stat stat)
{
    static const char *const keys[] = {"minValues", "maxValues", "nullCount"};
    return keys[stat];
}

const dw_field *dw_find_logged(const dw_type *structure, dw_str name, dw_mapping_mode mapping)
{
    if (structure->kind != DW_TYPE_STRUCT)
        return NULL;
    return mapping == DW_MAPPING_NONE ? dw_type_find(structure, name)
                                      : dw_type_find_physical(structure, name);
}

static void walk_struct(walk *w, dw_stat stat, const dw_type *structure)
{
    size_t next = 0; /* keys mostly come in the schema's order, which saves hashing them */
    dw_str key;

    if (dw_scan_peek(&w->scan) != DW_JSON_OBJECT) {
        dw_scan_skip(&w->scan);
        return;
    }
    for (dw_scan_object(&w->scan); dw_scan_entry(&w->scan, &w->arena, &key);) {
        const dw_field *field = next < structure->field_count ? structure->fields[next] : NULL;
        if (!field || !dw_str_is(key, dw_logged_name(field, w->mapping)))
            field = dw_find_logged(structure, key, w->mapping);
        next = field ? field->position + 1 : next;
        if (field && field->type.kind == DW_TYPE_STRUCT) {
            walk_struct(w, stat, &field->type);
        } else if (!dw_scan_null(&w->scan)) {
            dw_str json = dw_scan_skip(&w->scan);
            if (field && !w->scan.failed)
                w->visit(w->context, stat, field, json);
        }
    }
}

bool dw_stats_walk(dw_str stats, const dw_schema *schema, dw_mapping_mode mapping,
                   dw_stat_visitor visit, void *context)
{
    walk w = {.scan = dw_scan_begin(stats), .mapping = mapping, .visit = visit, .context = context};
    dw_str key;

    for (dw_scan_object(&w.scan); dw_scan_member(&w.scan, &key);) {
        dw_stat stat = DW_STAT_MIN;
        while (stat < DW_STAT_COUNT && !dw_str_is(key, dw_stat_key(stat)))
            stat++;
        if (stat < DW_STAT_COUNT)
            walk_struct(&w, stat, dw_schema_root(schema));
        else
            dw_scan_skip(&w.scan);
    }
    dw_arena_free(&w.arena);
    return dw_scan_finished(&w.scan);
}

int64_t dw_stats_row_count(dw_str stats)
{
    dw_scan scan = dw_scan_begin(stats);
    int64_t count = -1;
    dw_str key;

    for (dw_scan_object(&scan); dw_scan_member(&scan, &key);) {
        dw_str json = dw_scan_skip(&scan);
        if (dw_str_is(key, "numRecords"))
            return dw_parse_int(json, &count) && count >= 0 ? count : -1;
    }
    return -1;
}

bool dw_float_bound_is_misread(dw_str json, dw_value *exact)
{
    static const dw_type as_float = {.kind = DW_TYPE_FLOAT}, as_double = {.kind = DW_TYPE_DOUBLE};
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    dw_value read;

    return dw_value_parse_json(json, &as_double, &arena, &read) &&
           dw_value_parse_json(json, &as_float, &arena, exact) && isfinite(exact->real) &&
           dw_value_widen(exact, &as_double, exact) && dw_value_compare(exact, &read) != 0;
}

/* Spark writes a column as the list of its path's names, and the protocol shows a plain name. */
static const dw_field *scan_clustering_column(dw_scan *scan, const dw_type *root,
                                              dw_mapping_mode mapping, dw_arena *arena)
{
    if (dw_scan_peek(scan) == DW_JSON_STRING)
        return dw_find_logged(root, dw_scan_string(scan, arena), mapping);

    const dw_field *field = NULL;
    const dw_type *within = root;
    for (dw_scan_array(scan); dw_scan_element(scan);) {
        dw_str name = dw_scan_string(scan, arena);
        field = within ? dw_find_logged(within, name, mapping) : NULL;
        within = field ? &field->type : NULL;
    }
    return field;
}

size_t dw_mark_clustering(dw_str configuration, const dw_schema *schema, dw_mapping_mode mapping,
                          bool *marked, size_t *unknown)
{
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    dw_scan scan = dw_scan_begin(dw_json_member(configuration, "clusteringColumns"));
    size_t count = 0;
    for (dw_scan_array(&scan); dw_scan_element(&scan); count++) {
        const dw_field *field =
            scan_clustering_column(&scan, dw_schema_root(schema), mapping, &arena);
        if (field)
            marked[field->index] = true;
        else if (unknown)
            ++*unknown;
    }
    return count;
}
