/* The schema of a copy in the standard layout. An older list differs from the standard one only by
 * required nodes, which have no levels, so its pages serve unchanged. */
#include "transcode/plan.h"

#include "dw/limits.h"
#include "dw/map.h"
#include "format/format.h"
#include "format/schema.h"

typedef struct {
    dw_transcode_plan *plan;
    dw_arena *arena;
    dw_map edits; /* by the address of their field */
    dw_new_node *last;
    bool is_too_deep;
} builder;

static const dw_parquet_edit *edit_of(const builder *b, const dw_parquet_field *field)
{
    static const dw_parquet_edit none = {.label.id = -1};
    const dw_parquet_edit *edit =
        dw_map_get(&b->edits, (dw_str){(const char *)&field, sizeof(const void *)});
    return edit ? edit : &none;
}

static void apply_label(dw_parquet_node *node, dw_parquet_label label)
{
    node->name = label.name ? label.name : node->name;
    if (label.id >= 0) {
        node->has_field_id = true;
        node->field_id = (int32_t)label.id;
    }
}

/* `node` has its parent. */
static const dw_parquet_node *add_node(builder *b, dw_parquet_node node, size_t child_count)
{
    dw_parquet_node *added = dw_arena_alloc(b->arena, 1, sizeof *added);
    size_t depth = 0;
    for (const dw_parquet_node *above = node.parent; above; above = above->parent)
        depth++;
    b->is_too_deep |= depth > DW_MAX_PARQUET_DEPTH;
    *added = node;
    added->is_group = child_count > 0 || node.is_group;
    dw_parquet_node_attach(added, node.parent);
    dw_new_node *listed = dw_arena_alloc(b->arena, 1, sizeof *listed);
    *listed = (dw_new_node){.node = added, .child_count = child_count};
    *(b->last ? &b->last->next : &b->plan->nodes) = listed;
    b->last = listed;
    return added;
}

/* Adds a list or a map, and returns the repeated group inside it. */
static const dw_parquet_node *add_collection(builder *b, dw_parquet_node node, bool is_map,
                                             size_t child_count)
{
    node.type = (dw_parquet_type){.logical = is_map ? DW_PQ_MAP : DW_PQ_LIST};
    return add_node(b,
                    (dw_parquet_node){.name = is_map ? "key_value" : "list",
                                      .repetition = DW_PQ_REPEATED,
                                      .parent = add_node(b, node, 1)},
                    child_count);
}

/* A node that was optional takes one definition level with it. */
static void require(builder *b, const dw_parquet_node *node)
{
    for (size_t i = node->first_leaf; i < node->first_leaf + node->leaf_count; i++) {
        dw_leaf_plan *leaf = &b->plan->leaves[i];
        size_t count = b->plan->footer->leaves[i]->definition + 1U;
        uint8_t *levels = dw_arena_alloc(b->arena, count, 1);
        for (size_t old = 0; old < count; old++) {
            uint8_t level = leaf->levels ? leaf->levels[old] : (uint8_t)old;
            levels[old] = old + 1 == node->definition || level == DW_REQUIRED_IS_NULL
                              ? DW_REQUIRED_IS_NULL
                              : (uint8_t)(level - (old >= node->definition));
        }
        leaf->levels = levels;
        leaf->has_new_levels = true;
    }
}

static void add_leaf(builder *b, dw_parquet_node node, const dw_parquet_edit *edit)
{
    dw_leaf_plan *leaf = &b->plan->leaves[edit->field->node->first_leaf];
    for (size_t i = 0; i < edit->nesting_count; i++) {
        node.type = (dw_parquet_type){0};
        const dw_parquet_node *parent =
            edit->nesting[i].name ? add_node(b, node, 1) : add_collection(b, node, false, 1);
        node = (dw_parquet_node){.name = "element", .repetition = DW_PQ_OPTIONAL, .parent = parent};
        apply_label(&node, edit->nesting[i]);
        leaf->has_new_levels = true;
    }
    node.type = leaf->target.type;
    leaf->target = *add_node(b, node, 0);
    b->last->node = &leaf->target;
}

static size_t count_kept(const builder *b, const dw_parquet_field *group)
{
    size_t count = 0;
    for (size_t i = 0; i < group->child_count; i++)
        count += !edit_of(b, &group->children[i])->is_left_out;
    return count;
}

static void leave_out(dw_transcode_plan *plan, const dw_parquet_node *node)
{
    for (size_t i = 0; i < node->leaf_count; i++)
        plan->leaves[node->first_leaf + i].is_left_out = true;
    plan->left_out_count += node->leaf_count;
}

static void add_children(builder *b, const dw_parquet_field *group, const dw_parquet_node *parent);

static void add_field(builder *b, const dw_parquet_field *field, dw_parquet_node node)
{
    dw_parquet_edit edit = *edit_of(b, field);
    edit.field = field;
    apply_label(&node, edit.label);
    if (edit.is_left_out) {
        leave_out(b->plan, field->node);
    } else if (field->shape == DW_PQ_FIELD_LEAF) {
        add_leaf(b, node, &edit);
    } else if (field->shape == DW_PQ_FIELD_LIST || field->shape == DW_PQ_FIELD_MAP) {
        bool is_map = field->shape == DW_PQ_FIELD_MAP;
        add_children(b, field, add_collection(b, node, is_map, field->child_count));
    } else {
        node.is_group = true;
        node.type.logical = field->shape == DW_PQ_FIELD_VARIANT ? DW_PQ_VARIANT : DW_PQ_UNANNOTATED;
        add_children(b, field, add_node(b, node, count_kept(b, field)));
    }
}

static void add_children(builder *b, const dw_parquet_field *group, const dw_parquet_node *parent)
{
    for (size_t i = 0; i < group->child_count; i++) {
        const dw_parquet_field *child = &group->children[i];
        bool is_key = group->shape == DW_PQ_FIELD_MAP && i == 0;
        bool is_required = is_key || edit_of(b, child)->is_required;
        dw_parquet_node node = {
            .name = child->node->name,
            .repetition = child->nullable && !is_required ? DW_PQ_OPTIONAL : DW_PQ_REQUIRED,
            /* A bare repeated node is both the list and its element, and the id is the list's. */
            .has_field_id = child->node->has_field_id && child->node != group->node,
            .field_id = child->node->field_id,
            .parent = parent,
        };
        if (group->shape == DW_PQ_FIELD_LIST)
            node.name = "element";
        else if (group->shape == DW_PQ_FIELD_MAP)
            node.name = is_key ? "key" : "value";
        if (is_required && child->nullable)
            require(b, child->node);
        add_field(b, child, node);
    }
}

dw_code dw_transcode_plan_layout(dw_transcode_plan *plan, dw_arena *arena, dw_error *err)
{
    builder b = {.plan = plan, .arena = arena};
    for (size_t i = 0; i < plan->layout->edit_count; i++) {
        const dw_parquet_edit *edit = &plan->layout->edits[i];
        dw_map_put(&b.edits, (dw_str){(const char *)&edit->field, sizeof(const void *)}, NULL)
            ->pointer = (void *)edit;
    }
    add_children(&b, &plan->footer->root, plan->footer->nodes);
    plan->column_count = count_kept(&b, &plan->footer->root);
    dw_map_free(&b.edits);
    if (b.is_too_deep)
        return dw_parquet_too_large(err, "its copy would be nested deeper than %d levels",
                                    DW_MAX_PARQUET_DEPTH);
    return DW_OK;
}
