#include "dw/portable.h"

#include "dw/column_scan.h"
#include "dw/text.h"

#include <stdlib.h>

/* What nanoseconds since 1970 can hold, which is how Arrow reads INT96. */
#define FURTHEST_NANOSECOND_TIME_US (INT64_MAX / 1000)
#define DIGITS_IN_INT64 18

/* A message reads: the column, `problem`, the flaw's detail, and `effect`. */
static const struct {
    const char *problem, *effect;
    bool loses_values;
} kinds[DW_FLAW_KINDS] = {
    [DW_FLAW_SPELLING] =
        {"is spelled ",
         "delta-rs and Polars read null, and delta-rs erases the values when it compacts", true},
    [DW_FLAW_ROW_COUNT] = {"its footer misstates the number of rows",
                           "delta-rs and Polars miss rows", true},
    [DW_FLAW_FOOTER] = {"its footer has a field of the wrong Thrift type",
                        "delta-rs cannot read it"},
    [DW_FLAW_FILE_NAME] = {"its name has a colon", "Spark cannot read it from a disk"},
    [DW_FLAW_LIST] = {"is an old-style list", "DuckDB reads its elements as null"},
    [DW_FLAW_MAP_KEY] = {"is a map with optional keys", "Polars and delta-rs cannot read it"},
    [DW_FLAW_CODEC] = {"is compressed with ", "Spark cannot read it"},
    [DW_FLAW_ENCODING] = {"is encoded as ", "Spark fails or returns wrong values"},
    [DW_FLAW_ARROW_TYPE] = {"is described by the file's Arrow schema as ",
                            "Polars cannot read the table"},
    [DW_FLAW_OPTIONAL_MEMBER] =
        {"is NOT NULL, but stored as optional in a struct that is null in some row",
         "delta-rs cannot read the table with its pyarrow engine"},
    [DW_FLAW_ANNOTATION] = {"is annotated as ", "Polars cannot read the table"},
    [DW_FLAW_UNSIGNED] = {"is unsigned, and a decimal in the table",
                          "Polars cannot read the table"},
    [DW_FLAW_SHORT_DECIMAL] = {"is a decimal of at most 18 digits in bytes of varying length",
                               "Spark cannot read it"},
    [DW_FLAW_HIDDEN_NAN] = {"holds NaN, which the footer's bounds leave out",
                            "filters in Spark, DuckDB and delta-rs miss those rows"},
    [DW_FLAW_FAR_INT96] = {"is INT96 with a time outside the years 1678 to 2261",
                           "Polars and delta-rs misread it"},
};

void dw_flaws_free(dw_flaws *flaws)
{
    free(flaws->items);
    *flaws = (dw_flaws){0};
}

static void add(dw_flaws *flaws, dw_flaw_kind kind, const dw_file_column *column,
                const char *detail)
{
    *dw_vector_push(flaws) = (dw_flaw){.kind = kind, .column = column, .detail = detail};
}

/* Arrow's writers call the element `item`. */
static bool is_standard_list(const dw_parquet_field *list)
{
    const dw_parquet_node *element = list->children[0].node;
    return element->parent->parent == list->node && strcmp(element->parent->name, "list") == 0 &&
           (strcmp(element->name, "element") == 0 || strcmp(element->name, "item") == 0);
}

static const char *codec_name(int32_t codec)
{
    if (codec == DW_PQ_BROTLI || codec == DW_PQ_LZO)
        return codec == DW_PQ_BROTLI ? "Brotli" : "LZO";
    return codec == DW_PQ_LZ4_HADOOP ? "Hadoop's LZ4" : "an unknown codec";
}

static void check_pages(const dw_parquet_footer *footer, const dw_file_column *column, size_t leaf,
                        dw_flaws *out)
{
    const char *codec = NULL, *encoding = NULL;
    for (size_t group = 0; group < footer->row_group_count; group++) {
        const dw_parquet_chunk *chunk = &footer->row_groups[group].chunks[leaf];
        if (!dw_parquet_codec_is_portable(chunk->codec))
            codec = codec_name(chunk->codec);
        encoding = encoding ? encoding : dw_parquet_unportable_encoding(footer, group, leaf);
    }
    if (codec)
        add(out, DW_FLAW_CODEC, column, codec);
    if (encoding)
        add(out, DW_FLAW_ENCODING, column, encoding);
}

/* Whether readers take the leaf's values for the column. */
static bool is_read(const dw_file_column *column)
{
    return !column->is_partition &&
           (column->fit == DW_FIT_SAME || column->fit == DW_FIT_NARROWER) &&
           column->stored->shape == DW_PQ_FIELD_LEAF && column->field->type.kind > DW_TYPE_VOID;
}

static void check_leaf_type(const dw_file_column *column, dw_flaws *out)
{
    const dw_parquet_type *type = &column->stored->node->type;
    if (type->logical == DW_PQ_JSON || type->logical == DW_PQ_ENUM)
        add(out, DW_FLAW_ANNOTATION, column, type->logical == DW_PQ_JSON ? "JSON" : "ENUM");
    if (type->logical == DW_PQ_DECIMAL && type->physical == DW_PQ_BYTE_ARRAY &&
        type->precision <= DIGITS_IN_INT64)
        add(out, DW_FLAW_SHORT_DECIMAL, column, NULL);
    if (type->is_unsigned && column->field->type.kind == DW_TYPE_DECIMAL &&
        column->fit == DW_FIT_SAME) /* a narrower one is file_unsigned */
        add(out, DW_FLAW_UNSIGNED, column, NULL);
}

static void check_column(const dw_parquet_footer *footer, const dw_file_column *column,
                         dw_mapping_mode mapping, dw_flaws *out)
{
    const dw_parquet_field *stored = column->stored;
    const dw_parquet_node *node = stored->node;
    const char *name = dw_logged_name(column->field, mapping);

    if (column->field->role == DW_FIELD_MEMBER && strcmp(node->name, name) != 0 &&
        dw_equal_folded(dw_str_of(node->name), dw_str_of(name)))
        add(out, DW_FLAW_SPELLING, column, node->name);
    if (stored->shape == DW_PQ_FIELD_LIST && !is_standard_list(stored))
        add(out, DW_FLAW_LIST, column, NULL);
    if (stored->shape == DW_PQ_FIELD_MAP && stored->children[0].nullable)
        add(out, DW_FLAW_MAP_KEY, column, NULL);
    if (is_read(column))
        check_leaf_type(column, out);
    if (stored->shape == DW_PQ_FIELD_LEAF || column->field->type.kind == DW_TYPE_VARIANT)
        for (size_t i = 0; i < node->leaf_count; i++)
            check_pages(footer, column, node->first_leaf + i, out);
}

/* Readers parse the whole Arrow schema, so a type that they lack harms even an unread column. */
static bool misleads_arrow(const dw_file_column *column)
{
    dw_arrow_type type = column->stored->node->arrow;
    if (column->field && !column->is_partition)
        return type != DW_ARROW_PLAIN;
    return type == DW_ARROW_UNFIT || type == DW_ARROW_LIST_VIEW || type >= DW_ARROW_INT128;
}

static bool has_colon(dw_str path)
{
    dw_cleanup(dw_buf_free) dw_buf name = {0};
    const char *slash = path.size > 0 ? memrchr(path.data, '/', path.size) : NULL;
    dw_percent_decode(&name, slash ? dw_str_drop(path, (size_t)(slash - path.data)) : path);
    return name.size > 0 && memchr(name.data, ':', name.size);
}

void dw_find_flaws(const dw_parquet_footer *footer, const dw_file_match *match,
                   dw_mapping_mode mapping, dw_str path, dw_flaws *out)
{
    if (footer->misstates_rows)
        add(out, DW_FLAW_ROW_COUNT, NULL, NULL);
    if (footer->has_stray_fields)
        add(out, DW_FLAW_FOOTER, NULL, NULL);
    if (has_colon(path))
        add(out, DW_FLAW_FILE_NAME, NULL, NULL);
    for (size_t i = 0; i < match->columns.count; i++) {
        const dw_file_column *column = &match->columns.items[i];
        if (!column->stored || column->fit == DW_FIT_CLASH)
            continue;
        if (column->stored->shape == DW_PQ_FIELD_LEAF && misleads_arrow(column))
            add(out, DW_FLAW_ARROW_TYPE, column, dw_arrow_type_name(column->stored->node->arrow));
        if (column->field && !column->is_partition)
            check_column(footer, column, mapping, out);
    }
}

/* The definition level from which the innermost list or map around `node` has an entry. */
static uint8_t entry_level(const dw_parquet_node *node)
{
    while (node->parent && node->repetition != DW_PQ_REPEATED)
        node = node->parent;
    return node->definition;
}

/* Within a list or a map, delta-rs's DataFusion engine fails on a required struct with a NOT NULL
 * member, so a copy would only trade one engine for the other. */
static bool has_no_portable_form(const dw_file_column *column)
{
    const dw_type *type = &column->field->type;
    for (size_t i = 0; type->kind == DW_TYPE_STRUCT && i < type->field_count; i++)
        if (!type->fields[i]->nullable)
            return column->stored->node->repetition_level > 0;
    return false;
}

static bool levels_are_in_doubt(const dw_parquet_footer *footer, const dw_file_column *column)
{
    const dw_parquet_field *stored = column->stored, *parent = column->stored_parent;
    if (!column->field || column->field->nullable || column->field->role != DW_FIELD_MEMBER ||
        column->fit == DW_FIT_CLASH || !stored || !stored->nullable ||
        stored->node->leaf_count == 0 || parent->definition == entry_level(parent->node) ||
        has_no_portable_form(column))
        return false;
    size_t leaf = stored->node->first_leaf;
    return footer->leaves[leaf]->repetition_level > 0 ||
           dw_parquet_leaf_stats(footer, leaf).null_count != 0;
}

typedef struct {
    uint8_t entry_level, struct_level;
    bool struct_is_null, member_is_null; /* anywhere */
} member_scan;

static bool look_for_nulls(void *context, const dw_parquet_batch *batch)
{
    member_scan *scan = context;
    for (size_t i = 0; i < batch->count; i++) {
        uint8_t level = batch->definition[i];
        scan->struct_is_null |= level >= scan->entry_level && level < scan->struct_level;
        scan->member_is_null |= level == scan->struct_level;
    }
    return !scan->member_is_null;
}

/* Arrow gives an optional member a null wherever its struct is null, and then refuses to cast it
 * to NOT NULL. A member that is null by itself breaks the table's rule, which no copy can mend. */
dw_code dw_find_flaws_in_levels(dw_reader *file, const dw_parquet_footer *footer,
                                const dw_file_column *column, dw_flaws *out, dw_error *err)
{
    if (!levels_are_in_doubt(footer, column))
        return DW_OK;
    member_scan scan = {.entry_level = entry_level(column->stored_parent->node),
                        .struct_level = column->stored_parent->definition};
    DW_TRY(
        dw_scan_column(file, footer, column->stored->node->first_leaf, look_for_nulls, &scan, err));
    if (scan.struct_is_null && !scan.member_is_null)
        add(out, DW_FLAW_OPTIONAL_MEMBER, column, NULL);
    return DW_OK;
}

static bool values_are_in_doubt(const dw_parquet_footer *footer, const dw_file_column *column)
{
    if (!is_read(column) || column->stored->node->repetition_level > 0)
        return false;
    return column->stored->node->type.physical == DW_PQ_INT96 ||
           dw_leaf_may_hide_nan(footer, column->leaf);
}

bool dw_portability_is_in_doubt(const dw_parquet_footer *footer, const dw_file_column *column)
{
    return values_are_in_doubt(footer, column) || levels_are_in_doubt(footer, column);
}

dw_code dw_find_flaws_in_values(dw_reader *file, const dw_parquet_footer *footer,
                                const dw_file_column *column, dw_measures *measures, dw_flaws *out,
                                dw_error *err)
{
    DW_TRY(dw_find_flaws_in_levels(file, footer, column, out, err));
    if (!values_are_in_doubt(footer, column))
        return DW_OK;
    DW_TRY(dw_measure_leaf(file, footer, column->leaf, measures, err));
    const dw_leaf_measure *found = dw_measure_of(measures, column->leaf);
    if (found && found->hides_nan)
        add(out, DW_FLAW_HIDDEN_NAN, column, NULL);
    if (found && (found->stats.min.integer < -FURTHEST_NANOSECOND_TIME_US ||
                  found->stats.max.integer > FURTHEST_NANOSECOND_TIME_US))
        add(out, DW_FLAW_FAR_INT96, column, NULL);
    return DW_OK;
}

static const char *effect_of(const dw_flaw *flaw)
{
    dw_str detail = dw_str_of(flaw->detail);
    if (flaw->kind == DW_FLAW_CODEC && dw_str_is(detail, codec_name(DW_PQ_LZ4_HADOOP)))
        return "DuckDB cannot read it";
    if (flaw->kind == DW_FLAW_ENCODING && dw_str_is(detail, "DELTA_BYTE_ARRAY"))
        return "Polars cannot read it";
    dw_arrow_type arrow = flaw->kind == DW_FLAW_ARROW_TYPE && flaw->column
                              ? flaw->column->stored->node->arrow
                              : DW_ARROW_PLAIN;
    if (arrow == DW_ARROW_SORTED_MAP)
        return "delta-rs cannot read it";
    if (arrow == DW_ARROW_UNFIT || arrow >= DW_ARROW_INT128)
        return "delta-rs and Polars cannot read the table";
    return kinds[flaw->kind].effect;
}

static void raise_flaw(const dw_flaw *flaw, size_t others, dw_str file_name, dw_flaws_fate fate,
                       dw_report *report)
{
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    const char *path = flaw->column ? dw_file_column_path(flaw->column, &arena) : NULL;
    const char *subject = !path    ? ""
                          : others ? dw_arena_printf(&arena, "%s (and %zu more) ", path, others)
                                   : dw_arena_printf(&arena, "%s ", path);
    dw_severity severity = fate == DW_FLAWS_FIXED ? DW_NOTE : DW_WARNING;
    const char *hint = DW_CONFORM_HINT;
    if (fate == DW_FLAWS_FIXED) {
        hint = DW_FIXED_HINT;
    } else if (fate == DW_FLAWS_OFFERED && kinds[flaw->kind].loses_values) {
        severity = DW_ERROR;
        hint = NULL;
    }
    dw_raise_as(report, DW_RULE_FILE_NOT_PORTABLE, severity, path, hint, "%.*s: %s%s%s, so %s",
                DW_STR_ARG(file_name), subject, kinds[flaw->kind].problem,
                flaw->detail ? flaw->detail : "", effect_of(flaw));
}

void dw_raise_flaws(const dw_flaws *flaws, dw_str file_name, dw_flaws_fate fate, dw_report *report)
{
    size_t counts[DW_FLAW_KINDS] = {0};
    const dw_flaw *first[DW_FLAW_KINDS] = {0};
    for (size_t i = 0; i < flaws->count; i++)
        if (counts[flaws->items[i].kind]++ == 0)
            first[flaws->items[i].kind] = &flaws->items[i];
    for (dw_flaw_kind kind = 0; kind < DW_FLAW_KINDS; kind++)
        if (first[kind])
            raise_flaw(first[kind], counts[kind] - 1, file_name, fate, report);
}
