/* Statistics for a rewritten file. A footer says less than a writer knew: it has no bounds for
 * INT96 timestamps, and no safe maximum for floats. What the old add said fills those gaps. */
#include "rewrite/swap.h"

typedef struct {
    const dw_file_match *original, *copy;
    const dw_parquet_footer *copy_footer;
    const dw_retyping *retyping; /* may be NULL */
    dw_mapping_mode mapping;
    bool bounds; /* unlike null counts, they depend on the type */
    bool maxima;
    bool lost_bound; /* of a top-level column */
    dw_arena arena;
} carrying;

/* Fills `values`, by the member's position, from one level of statistics. */
static void read_members(carrying *carry, dw_str object, const dw_type *structure, dw_str *values)
{
    dw_scan scan = dw_scan_begin(object);
    if (!object.data || dw_scan_peek(&scan) != DW_JSON_OBJECT)
        return;
    dw_str name;
    for (dw_scan_object(&scan); dw_scan_entry(&scan, &carry->arena, &name);) {
        const dw_field *member = carry->mapping == DW_MAPPING_NONE
                                     ? dw_type_find(structure, name)
                                     : dw_type_find_physical(structure, name);
        dw_str value = dw_scan_skip(&scan);
        if (member && dw_str_is(name, dw_logged_name(member, carry->mapping)) &&
            !dw_str_is(value, "null"))
            values[member->position] = value;
    }
}

static bool copy_holds_nan(const carrying *carry, const dw_field *member)
{
    const dw_file_column *column = dw_file_match_find(carry->copy, member);
    return dw_type_is_floating(&member->type) && column && column->fit == DW_FIT_SAME &&
           dw_parquet_leaf_stats(carry->copy_footer, column->leaf).nan_count > 0;
}

static bool may_carry(const carrying *carry, const dw_field *member)
{
    /* Most writers leave NaN out of the maximum in the log too. */
    if (carry->maxima && copy_holds_nan(carry, member))
        return false;
    const dw_file_column *column = dw_file_match_find(carry->original, member);
    bool is_converted = carry->retyping && dw_retyping_old_field(carry->retyping, member);
    return column && (!carry->bounds || (column->fit == DW_FIT_SAME && !is_converted));
}

/* Appends an object, or nothing if it would be empty. The schema's depth bounds the recursion. */
static void merge_struct(carrying *carry, dw_buf *out, dw_str fresh, dw_str old,
                         const dw_type *structure)
{
    size_t count = structure->field_count;
    dw_cleanup(dw_freep) dw_str *values = dw_alloc(2 * count + 1, sizeof *values);
    dw_str *old_values = values + count;
    read_members(carry, fresh, structure, values);
    read_members(carry, old, structure, old_values);

    size_t start = out->size;
    for (size_t i = 0; i < count; i++) {
        const dw_field *member = structure->fields[i];
        size_t member_start = out->size;
        dw_buf_putc(out, out->size == start ? '{' : ',');
        dw_json_quote(out, dw_str_of(dw_logged_name(member, carry->mapping)));
        dw_buf_putc(out, ':');
        size_t value_start = out->size;
        if (member->type.kind == DW_TYPE_STRUCT)
            merge_struct(carry, out, values[i], old_values[i], &member->type);
        else if (values[i].data)
            dw_buf_put(out, values[i]);
        else if (old_values[i].data && may_carry(carry, member))
            dw_buf_put(out, old_values[i]);
        else if (old_values[i].data && carry->bounds && !member->parent)
            carry->lost_bound = true;
        if (out->size == value_start)
            out->size = member_start;
    }
    if (out->size > start)
        dw_buf_putc(out, '}');
}

bool dw_carry_stats(dw_buf *out, dw_str fresh, dw_str old, const dw_file_match *original,
                    const dw_file_match *copy, const dw_parquet_footer *copy_footer,
                    const dw_copy_goal *goal)
{
    static const struct {
        const char *name;
        bool bounds, maxima;
    } sections[] = {
        {"minValues", true, false}, {"maxValues", true, true}, {"nullCount", false, false}};
    carrying carry = {.original = original,
                      .copy = copy,
                      .copy_footer = copy_footer,
                      .retyping = goal->retyping,
                      .mapping = dw_mapping_of(goal->table)};
    dw_cleanup(dw_buf_free) dw_buf section = {0};
    dw_str merged = fresh;
    for (size_t i = 0; i < DW_COUNT(sections); i++) {
        const char *name = sections[i].name;
        carry.bounds = sections[i].bounds;
        carry.maxima = sections[i].maxima;
        section.size = 0;
        merge_struct(&carry, &section, dw_json_member(fresh, name), dw_json_member(old, name),
                     dw_schema_root(goal->table->metadata->schema));
        dw_cleanup(dw_buf_free) dw_buf next = {0};
        if (section.size > 0 && dw_json_with_member(&next, merged, name, dw_buf_str(&section)))
            merged = dw_arena_keep(&carry.arena, dw_buf_str(&next));
    }
    /* The collations RFC, "Per-file Statistics". A widening changes no string. */
    dw_str collated = goal->retyping ? (dw_str){0} : dw_json_member(old, "statsWithCollation");
    if (!collated.data || !dw_json_with_member(out, merged, "statsWithCollation", collated))
        dw_buf_put(out, merged);
    dw_arena_free(&carry.arena);
    return !carry.lost_bound;
}
