/* NOT NULL, as far as a footer shows it. A leaf's null count includes the rows in which something
 * around it is null or empty, so a null is proven only by a count above what those explain. */
#include "checks.h"

#include <inttypes.h>

#define UNKNOWN (-1)

/* The most entries in which `stored` can be absent: no leaf within it counts fewer nulls. */
static int64_t most_absent(const dw_parquet_footer *footer, const dw_parquet_field *stored)
{
    const dw_parquet_node *node = stored->node;
    int64_t least = stored->definition == 0 ? 0 : UNKNOWN;

    for (size_t i = 0; i < node->leaf_count && least != 0; i++) {
        int64_t nulls = dw_parquet_leaf_stats(footer, node->first_leaf + i).null_count;
        if (nulls >= 0 && (least == UNKNOWN || nulls < least))
            least = nulls;
    }
    return least;
}

/* Exactly those entries, if some leaf is null only when `stored` is. */
static int64_t exactly_absent(const dw_parquet_footer *footer, const dw_parquet_field *stored)
{
    for (size_t i = 0; i < stored->node->leaf_count; i++) {
        size_t leaf = stored->node->first_leaf + i;
        if (footer->leaves[leaf]->definition == stored->definition)
            return dw_parquet_leaf_stats(footer, leaf).null_count;
    }
    return UNKNOWN;
}

/* For a column's parent; `known` remembers the answers by field index, plus two. */
static int64_t parent_absences(const dw_add_check *check, const dw_file_column *column,
                               int64_t *known)
{
    const dw_field *parent = column->parent;
    bool may_be_null = false;

    for (const dw_field *above = parent; above; above = above->parent)
        may_be_null |= above->nullable || above->role != DW_FIELD_MEMBER;
    if (!parent || !may_be_null)
        return 0;
    if (known[parent->index] == 0)
        known[parent->index] = most_absent(check->footer, column->stored_parent) + 2;
    return known[parent->index] - 2;
}

static void check_stored(dw_add_check *check, const dw_file_column *column, int64_t *known)
{
    const dw_add_rules *rules = check->rules;
    int64_t nulls = exactly_absent(check->footer, column->stored);
    int64_t excused = nulls > 0 ? parent_absences(check, column, known) : 0;

    if (excused != UNKNOWN && nulls > excused) {
        const char *path = dw_file_column_path(column, &check->arena);
        dw_add_fault(check, DW_RULE_NULL_IN_REQUIRED_COLUMN, path, NULL,
                     "%s is NOT NULL, but null in %" PRId64 " of the file's rows", path,
                     nulls - excused);
    } else if (nulls == UNKNOWN && column->stored->shape == DW_PQ_FIELD_LEAF && check->is_strict &&
               check->add->data_change && !rules->constraints_enforced) {
        const char *path = dw_file_column_path(column, &check->arena);
        dw_add_fault(check, DW_RULE_NULLS_UNKNOWN, path, NULL,
                     "%s is NOT NULL, but the footer does not count its nulls", path);
    }
}

static void check_absent(dw_add_check *check, const dw_file_column *column, int64_t *known)
{
    if (parent_absences(check, column, known) >= check->footer->row_count)
        return;
    const char *path = dw_file_column_path(column, &check->arena);
    dw_add_fault(check, DW_RULE_NULL_IN_REQUIRED_COLUMN, path,
                 "Write the column, or make it nullable.", "%s is NOT NULL, but the file lacks it",
                 path);
}

void dw_check_required_columns(dw_add_check *check, const bool *only)
{
    int64_t *known = NULL;

    /* A deletion vector may cover the rows with nulls. */
    if (!check->footer || check->footer->row_count == 0 || check->add->vector)
        return;
    for (size_t i = 0; i < check->match.columns.count; i++) {
        const dw_file_column *column = &check->match.columns.items[i];
        const dw_field *field = column->field;
        if (!field || field->nullable || field->role != DW_FIELD_MEMBER || column->is_partition ||
            (only && !only[field->index]))
            continue;
        if (!known && column->parent)
            known =
                dw_arena_alloc(&check->arena, dw_schema_field_count(check->rules->metadata->schema),
                               sizeof *known);
        if (!column->stored)
            check_absent(check, column, known);
        else if (column->stored->nullable)
            check_stored(check, column, known);
    }
}
