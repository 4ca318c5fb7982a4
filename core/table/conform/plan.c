/* Decides, column by column, what a copy must do otherwise than its source. */
#include "conform/conform.h"

#include "dw/column_scan.h"
#include "dw/text.h"

#include <stdlib.h>

typedef struct {
    dw_conform_plan *plan;
    dw_mapping_mode mapping;
    bool needs_ids;        /* on members; in `name` mode they may be left out */
    bool needs_nested_ids; /* on elements, keys and values too */
    bool stores_partitions;
    size_t *change_of; /* by leaf: one more than its index in `changes` */
    size_t *left_out;  /* by node: how many of its members are */
    dw_report *report;
} planner;

void dw_conform_plan_free(dw_conform_plan *plan)
{
    dw_measures_free(&plan->measures);
    dw_file_match_free(&plan->match);
    dw_flaws_free(&plan->flaws);
    free(plan->changes.items);
    free(plan->edits.items);
    dw_arena_free(&plan->arena);
    *plan = (dw_conform_plan){0};
}

static bool is_leaf(const dw_file_column *column)
{
    return column->stored->shape == DW_PQ_FIELD_LEAF;
}

static void add_change(planner *p, dw_parquet_change change)
{
    *dw_vector_push(&p->plan->changes) = change;
    p->change_of[change.leaf] = p->plan->changes.count;
}

static dw_parquet_label label_of(const planner *p, const dw_field *field)
{
    return (dw_parquet_label){
        .name = field->role == DW_FIELD_MEMBER ? dw_logged_name(field, p->mapping) : NULL,
        .id = p->mapping == DW_MAPPING_NONE ? -1 : dw_field_id(field)};
}

/* Gives the copy one of the columns that the file lacks, as nulls. */
static bool add_stand_in(planner *p)
{
    dw_conform_plan *plan = p->plan;
    dw_parquet_constant *nulls = dw_arena_alloc(&plan->arena, 1, sizeof *nulls);
    nulls->is_null = true;
    for (size_t i = 0; i < plan->match.columns.count; i++) {
        const dw_file_column *column = &plan->match.columns.items[i];
        if (column->stored || column->parent || column->is_partition ||
            dw_json_member(column->field->metadata, DW_DEFAULT_KEY).data ||
            !dw_parquet_type_for(&column->field->type, &nulls->type))
            continue;
        dw_parquet_label label = label_of(p, column->field);
        plan->stand_in = (dw_parquet_fill){.name = label.name,
                                           .has_field_id = label.id >= 0,
                                           .field_id = (int32_t)label.id,
                                           .constant = nulls};
        return true;
    }
    return false;
}

/* Parquet has no empty group, so a struct keeps its last member, and a file needs some column. */
static bool leave_out(planner *p, const dw_file_column *column, dw_parquet_edit *edit)
{
    const dw_parquet_field *parent = column->stored_parent;
    size_t *left_out = &p->left_out[parent->node - p->plan->footer->nodes];
    if (parent->shape != DW_PQ_FIELD_STRUCT ||
        (*left_out + 1 == parent->child_count && (column->parent || !add_stand_in(p))))
        return false;
    ++*left_out;
    p->plan->must_change = edit->is_left_out = true;
    return true;
}

/* Columns without values. */

typedef struct {
    uint8_t present; /* the definition level from which the column is not null */
    bool found;
} presence;

static bool look_for_presence(void *context, const dw_parquet_batch *batch)
{
    presence *search = context;
    for (size_t i = 0; i < batch->count; i++)
        search->found |= batch->definition[i] >= search->present;
    return !search->found;
}

/* The levels are read, since a footer's word is not enough to drop a column on. */
static dw_code is_all_null(dw_reader *file, const dw_parquet_footer *footer,
                           const dw_file_column *column, bool *out, dw_error *err)
{
    presence search = {.present = column->stored->definition,
                       .found = column->stored->node->leaf_count == 0};
    if (!search.found)
        DW_TRY(dw_scan_column(file, footer, column->leaf, look_for_presence, &search, err));
    *out = !search.found;
    return DW_OK;
}

/* Gives a leaf without values the table's type. For a struct or an array, that is the way down to
 * its first primitive: readers take the members that a file lacks as null. */
static bool retype_nulls(planner *p, const dw_file_column *column, dw_parquet_edit *edit)
{
    const dw_field *field = column->field;
    size_t depth = 0;
    for (; (field->type.kind == DW_TYPE_STRUCT || field->type.kind == DW_TYPE_ARRAY) &&
           field->type.field_count > 0;
         depth++)
        field = field->type.fields[0];
    dw_parquet_change change;
    if (!is_leaf(column) || !dw_parquet_plan_nulls(column->leaf, &field->type, &change))
        return false;
    add_change(p, change);
    dw_parquet_label *nesting = dw_arena_alloc(&p->plan->arena, depth + 1, sizeof *nesting);
    edit->nesting = nesting;
    edit->nesting_count = depth;
    for (; depth > 0; field = field->parent)
        nesting[--depth] = label_of(p, field);
    p->plan->must_change = true;
    return true;
}

static bool has_required_member(const dw_type *type)
{
    for (size_t i = 0; i < type->field_count; i++) {
        const dw_field *field = type->fields[i];
        if ((field->role == DW_FIELD_MEMBER && !field->nullable) ||
            has_required_member(&field->type))
            return true;
    }
    return false;
}

/* The last member of a struct cannot be left out, but it can pass for one that the file lacks. So
 * the struct stays null in just the rows where it was. */
static void pass_for_absent_member(planner *p, const dw_file_column *column, dw_parquet_edit *edit)
{
    const dw_file_match *match = &p->plan->match;
    for (size_t i = 0; column->parent && i < match->columns.count; i++) {
        dw_file_column absent = match->columns.items[i];
        if (absent.stored || absent.parent != column->parent || !absent.field->nullable ||
            has_required_member(&absent.field->type))
            continue;
        absent.stored = column->stored;
        absent.leaf = column->leaf;
        if (retype_nulls(p, &absent, edit)) {
            edit->label = label_of(p, absent.field);
            return;
        }
    }
}

/* Types. */

static bool plan_cast(const dw_parquet_footer *footer, const dw_file_column *column,
                      dw_parquet_change *out)
{
    /* The gate measures the strings that a file holds, and the conversion those that it makes. */
    dw_type to = column->file_type.kind == DW_TYPE_STRING ? column->field->type
                                                          : dw_field_declared_type(column->field);
    to.padded = false;
    return is_leaf(column) && dw_parquet_plan_cast(footer, column->leaf, &to, out);
}

dw_code dw_column_casts(dw_reader *file, const dw_parquet_footer *footer,
                        const dw_file_column *column, bool *out, dw_error *err)
{
    dw_parquet_change change;
    if (!plan_cast(footer, column, &change))
        return is_all_null(file, footer, column, out, err);
    dw_transcode_request request = {.changes = &change, .change_count = 1};
    dw_code code = dw_parquet_check_changes(file, footer, &request, err);
    *out = code == DW_OK;
    return code == DW_REFUSED ? DW_OK : code;
}

static bool is_unsigned(const dw_file_column *column)
{
    return is_leaf(column) && column->stored->node->type.is_unsigned;
}

static bool is_disguised(const dw_file_column *column)
{
    return is_leaf(column) && dw_parquet_is_disguised(column->stored->node);
}

static dw_code cast_column(planner *p, const dw_file_column *column, dw_parquet_edit *edit,
                           dw_error *err)
{
    dw_conform_plan *plan = p->plan;
    dw_parquet_change change;
    bool has_no_values = false;
    if (plan_cast(plan->footer, column, &change)) {
        add_change(p, change);
        plan->must_change = true;
        return DW_OK;
    }
    DW_TRY(is_all_null(plan->file, plan->footer, column, &has_no_values, err));
    if (!has_no_values)
        return DW_OK;
    /* delta-rs fails on a struct in which a NOT NULL member is optional or missing. */
    if (has_required_member(&column->field->type) && leave_out(p, column, edit))
        return DW_OK;
    if (!retype_nulls(p, column, edit))
        leave_out(p, column, edit);
    return DW_OK;
}

static bool widen_column(planner *p, const dw_file_column *column)
{
    dw_parquet_change change = {.leaf = column->leaf};
    bool is_untyped = column->fit == DW_FIT_INCOMPATIBLE && column->file_type.kind == DW_TYPE_VOID;
    bool is_narrow = column->fit == DW_FIT_NARROWER || column->fit == DW_FIT_NEEDS_COPY ||
                     (column->fit == DW_FIT_SAME && is_unsigned(column));
    if ((!is_narrow && !is_untyped) || is_disguised(column) ||
        !dw_parquet_type_for(&column->field->type, &change.to) ||
        !dw_parquet_can_widen(&column->stored->node->type, &change.to))
        return false;
    add_change(p, change);
    p->plan->must_change = p->plan->widens_types = true;
    return true;
}

static void store_as(planner *p, const dw_file_column *column, const dw_type *type)
{
    dw_parquet_change change;
    if (is_leaf(column) && !p->change_of[column->leaf] &&
        dw_parquet_plan_conversion(p->plan->footer, column->leaf, type, type, &change))
        add_change(p, change);
}

/* An evolution that settles on a third type must bring the file to it, since history only records
 * the types that the table had. */
static bool is_owed_its_type(const dw_conform_rules *rules, const dw_file_column *column)
{
    return rules->retyped && rules->retyped[column->field->index] &&
           !dw_type_history_records(column->field, &column->file_type) &&
           (column->fit != DW_FIT_SAME || is_disguised(column));
}

static dw_code plan_type(planner *p, const dw_file_column *column, dw_parquet_edit *edit,
                         dw_error *err)
{
    const dw_conform_rules *rules = p->plan->rules;
    const dw_type *type = &column->field->type;
    bool differs = column->fit != DW_FIT_SAME || is_unsigned(column);

    if (rules->types == DW_TYPES_LIVE) {
        if (differs && !rules->by_footer_alone)
            store_as(p, column, type);
        return DW_OK;
    }
    if (type->kind == DW_TYPE_VOID && column->fit == DW_FIT_SAME) {
        leave_out(p, column, edit);
        return DW_OK;
    }
    if (rules->types == DW_TYPES_CAST)
        return differs || is_disguised(column) ? cast_column(p, column, edit, err) : DW_OK;
    bool is_owed = is_owed_its_type(rules, column);
    if (((rules->types == DW_TYPES_UPCAST || is_owed) && widen_column(p, column)) || !is_owed ||
        !is_leaf(column))
        return DW_OK;
    dw_type own = dw_cast_type_of(column->stored->node);
    return dw_type_equal(&own, type) ? cast_column(p, column, edit, err) : DW_OK;
}

/* The copy has no Arrow schema, so after it nobody could tell. */
static void refuse_disguise(planner *p, const dw_file_column *column)
{
    dw_conform_plan *plan = p->plan;
    const char *path = dw_file_column_path(column, &plan->arena);
    dw_parquet_change unused;
    const char *hint =
        plan_cast(plan->footer, column, &unused)
            ? "Let `deltawarden append --cast` convert it, if every value converts."
            : "Delta has no such type. Convert the column to one that it has, such as a number in "
              "a unit of your choice, and write the file again.";
    dw_raise_with_hint(p->report, DW_RULE_FILE_TYPE_MISMATCH, path, hint,
                       "%s: %s is %s in the file, but %s in the table", plan->rules->name, path,
                       dw_arrow_type_name(column->stored->node->arrow),
                       dw_type_name(&column->field->type).text);
    plan->is_refused = true;
}

/* Names. */

/* A file that has another column's id keeps it, for the gate to refuse. */
static void plan_label(planner *p, const dw_file_column *column, dw_parquet_edit *edit)
{
    const dw_parquet_node *node = column->stored->node;
    dw_parquet_label label = label_of(p, column->field);
    bool is_member = column->field->role == DW_FIELD_MEMBER;
    bool has_id = node->has_field_id && node != column->stored_parent->node;
    if (has_id && label.id >= 0 && label.id != node->field_id)
        return;
    if (is_member && !dw_equal_folded(dw_str_of(node->name), dw_str_of(label.name))) {
        /* In `id` mode it was found by its id alone, and its name may be another column's. */
        if (!dw_equal_folded(dw_str_of(node->name), dw_str_of(column->field->name)))
            return;
        p->plan->is_unmapped = true;
    }
    edit->label = label;
    if (p->plan->rules->types != DW_TYPES_LIVE && !has_id && label.id >= 0)
        p->plan->is_unmapped |= is_member ? p->needs_ids : p->needs_nested_ids;
}

static dw_code plan_column(planner *p, const dw_file_column *column, dw_error *err)
{
    dw_conform_plan *plan = p->plan;
    dw_parquet_edit edit = {.field = column->stored, .label.id = -1};
    if (column->fit == DW_FIT_ONLY_IN_FILE && plan->rules->untyped_columns_wait &&
        dw_field_is_untyped(column->stored)) {
        if (!leave_out(p, column, &edit))
            pass_for_absent_member(p, column, &edit);
    } else if (column->field && column->fit != DW_FIT_CLASH) {
        plan_label(p, column, &edit);
        if (!column->is_partition || (p->stores_partitions && plan->rules->types == DW_TYPES_CAST))
            DW_TRY(plan_type(p, column, &edit, err));
        if (plan->rules->types != DW_TYPES_LIVE && is_disguised(column) &&
            !p->change_of[column->leaf] && !edit.is_left_out && !column->is_partition)
            refuse_disguise(p, column);
    }
    *dw_vector_push(&plan->edits) = edit;
    return DW_OK;
}

static void require_member(dw_conform_plan *plan, const dw_file_column *column)
{
    for (size_t i = 0; i < plan->edits.count; i++)
        if (plan->edits.items[i].field == column->stored)
            plan->edits.items[i].is_required = true;
}

static dw_code plan_flaws(planner *p, dw_error *err)
{
    dw_conform_plan *plan = p->plan;
    dw_find_flaws(plan->footer, &plan->match, p->mapping, dw_str_of(plan->rules->path),
                  &plan->flaws);
    for (size_t i = 0; i < plan->match.columns.count && !plan->rules->by_footer_alone; i++) {
        const dw_file_column *column = &plan->match.columns.items[i];
        if (column->stored && is_leaf(column) && !p->change_of[column->leaf])
            DW_TRY(dw_find_flaws_in_values(plan->file, plan->footer, column, &plan->measures,
                                           &plan->flaws, err));
        else
            DW_TRY(dw_find_flaws_in_levels(plan->file, plan->footer, column, &plan->flaws, err));
    }
    for (size_t i = 0; i < plan->flaws.count; i++) {
        const dw_flaw *flaw = &plan->flaws.items[i];
        const dw_file_column *column = flaw->column;
        if (flaw->kind == DW_FLAW_OPTIONAL_MEMBER)
            require_member(plan, column);
        if (flaw->kind < DW_FLAW_ANNOTATION)
            continue;
        store_as(p, column, column->fit == DW_FIT_SAME ? &column->field->type : &column->file_type);
        if (flaw->kind == DW_FLAW_HIDDEN_NAN && p->change_of[column->leaf])
            plan->changes.items[p->change_of[column->leaf] - 1].renews_bounds = true;
    }
    return DW_OK;
}

static void refuse_ambiguous_name(dw_conform_plan *plan, dw_report *report)
{
    const char *path = dw_field_path(plan->match.ambiguous, &plan->arena);
    dw_raise_with_hint(report, DW_RULE_FILE_COLUMN_UNMAPPED, path,
                       "Write the columns with their field ids, as the Python client does.",
                       "%s: %s is the name of one column and the physical name of another, and "
                       "nothing in the file says which is meant",
                       plan->rules->name, path);
    plan->is_refused = true;
}

dw_code dw_conform_plan_make(const dw_conform_rules *rules, dw_reader *file,
                             const dw_parquet_footer *footer, dw_conform_plan *plan,
                             dw_report *report, dw_error *err)
{
    const dw_definition *table = &rules->table;
    *plan = (dw_conform_plan){.rules = rules, .file = file, .footer = footer};
    plan->match = (rules->types == DW_TYPES_LIVE ? dw_match_file : dw_match_source)(
        footer, table->metadata, table->protocol);
    bool is_iceberg_v2 = dw_enables(table, DW_FEATURE_ICEBERG_COMPAT_V2, DW_ENABLE_ICEBERG_V2);
    bool is_iceberg =
        is_iceberg_v2 || dw_enables(table, DW_FEATURE_ICEBERG_COMPAT_V1, DW_ENABLE_ICEBERG_V1);
    planner p = {
        .plan = plan,
        .mapping = dw_mapping_of(table),
        .needs_ids = is_iceberg || dw_mapping_of(table) == DW_MAPPING_ID,
        .needs_nested_ids = is_iceberg_v2,
        .stores_partitions =
            is_iceberg ||
            dw_protocol_has(table->protocol, DW_FEATURE_MATERIALIZE_PARTITION_COLUMNS),
        .change_of = dw_arena_alloc(&plan->arena, footer->leaf_count + 1, sizeof(size_t)),
        .left_out = dw_arena_alloc(&plan->arena, footer->node_count, sizeof(size_t)),
        .report = report,
    };
    if (plan->match.ambiguous)
        refuse_ambiguous_name(plan, report);
    for (size_t i = 0; i < plan->match.columns.count; i++)
        if (plan->match.columns.items[i].stored)
            DW_TRY(plan_column(&p, &plan->match.columns.items[i], err));
    if (plan->is_refused)
        return DW_OK;
    DW_TRY(plan_flaws(&p, err));
    plan->must_change |= plan->is_unmapped;
    plan->needs_copy = plan->must_change || plan->flaws.count > 0 || plan->changes.count > 0;
    if (plan->needs_copy || rules->types == DW_TYPES_LIVE)
        return DW_OK;
    return dw_measure_for_stats(file, footer, &plan->match, table, &plan->measures, err);
}

const dw_file_column *dw_conform_refused_column(const dw_conform_plan *plan)
{
    for (size_t i = 0; i < plan->changes.count; i++) {
        for (size_t k = 0; plan->changes.items[i].is_refused && k < plan->match.columns.count;
             k++) {
            const dw_file_column *column = &plan->match.columns.items[k];
            if (column->stored && is_leaf(column) && column->leaf == plan->changes.items[i].leaf)
                return column;
        }
    }
    return NULL;
}

static void explain_waiting(const dw_conform_plan *plan, const dw_file_column *column,
                            dw_report *report)
{
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    const char *path = dw_file_column_path(column, &arena);
    dw_raise_as(report, DW_RULE_FILE_COLUMN_UNKNOWN, is_leaf(column) ? DW_NOTE : DW_WARNING, path,
                "The first file that gives it a type adds it, with `deltawarden append --evolve`.",
                "%s: %s has no type and no values, so it is left out%s", plan->rules->name, path,
                is_leaf(column) ? "" : ", and its empty lists or structs will be read as null");
}

void dw_conform_explain(const dw_conform_plan *plan, dw_report *report)
{
    dw_raise_flaws(&plan->flaws, dw_str_of(plan->rules->name), DW_FLAWS_FIXED, report);
    const dw_parquet_edit *edit = plan->edits.items; /* one for each column that is stored */
    for (size_t i = 0; i < plan->match.columns.count; i++) {
        const dw_file_column *column = &plan->match.columns.items[i];
        if (!column->stored)
            continue;
        if (!column->field && (edit->is_left_out || edit->label.name))
            explain_waiting(plan, column, report);
        edit++;
    }
    if (plan->is_unmapped)
        dw_raise_as(report, DW_RULE_FILE_NOT_PORTABLE, DW_NOTE, NULL, DW_FIXED_HINT,
                    "%s: its columns lack the table's physical names or field ids, so every reader "
                    "would miss them",
                    plan->rules->name);
}
