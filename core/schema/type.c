/* Building nested types, comparing types, and finding members. */
#include "tree.h"

#include "dw/map.h"
#include "dw/text.h"

typedef enum {
    EXACT_NAME,
    FOLDED_NAME,
    PHYSICAL_NAME,
    MAPPING_ID,
} lookup_kind;

/* A table of its own rather than a dw_map, because it must live in an arena. */
struct dw_lookup_slot {
    dw_str key;
    lookup_kind kind;
    const dw_field *member; /* NULL if the slot is empty */
};

static dw_str id_key(const int64_t *id)
{
    return (dw_str){(const char *)id, sizeof *id};
}

static struct dw_lookup_slot *slot_for(const struct dw_type_details *details, lookup_kind kind,
                                       dw_str key)
{
    for (size_t at = dw_hash(key) + kind;; at++) {
        struct dw_lookup_slot *slot = &details->slots[at & (details->slot_count - 1)];
        if (!slot->member || (slot->kind == kind && dw_str_equal(slot->key, key)))
            return slot;
    }
}

/* An edit of a member's mapping leaves its old slots behind. */
static bool is_current(const struct dw_lookup_slot *slot)
{
    if (!slot->member)
        return false;
    if (slot->kind == PHYSICAL_NAME)
        return slot->member->has_physical_name && dw_str_is(slot->key, slot->member->physical_name);
    return slot->kind != MAPPING_ID || dw_str_equal(slot->key, id_key(&slot->member->id));
}

static void grow_lookup(dw_arena *arena, struct dw_type_details *details)
{
    const struct dw_lookup_slot *old = details->slots;
    size_t old_count = details->slot_count;
    details->slot_count = old_count ? old_count * 2 : 8;
    details->slots = dw_arena_alloc(arena, details->slot_count, sizeof *details->slots);
    for (size_t i = 0; i < old_count; i++)
        if (old[i].member)
            *slot_for(details, old[i].kind, old[i].key) = old[i];
}

static void add_key(dw_arena *arena, struct dw_type_details *details, lookup_kind kind, dw_str key,
                    const dw_field *member)
{
    if (details->slots_used >= details->slot_count / 4 * 3)
        grow_lookup(arena, details);
    struct dw_lookup_slot *slot = slot_for(details, kind, key);
    if (is_current(slot))
        return;
    details->slots_used += !slot->member;
    bool is_lasting = kind == EXACT_NAME || kind == PHYSICAL_NAME;
    *slot = (struct dw_lookup_slot){is_lasting ? key : dw_arena_keep(arena, key), kind, member};
}

/* A key that would only repeat the exact name is left out, so most members take one slot. */
void dw_lookup_add(dw_arena *arena, const dw_type *structure, const dw_field *member)
{
    dw_str name = {member->name, strlen(member->name)};
    dw_cleanup(dw_buf_free) dw_buf folded = {0};
    dw_fold_case(&folded, name);
    add_key(arena, structure->details, EXACT_NAME, name, member);
    if (!dw_str_equal(dw_buf_str(&folded), name))
        add_key(arena, structure->details, FOLDED_NAME, dw_buf_str(&folded), member);
    if (member->has_physical_name)
        add_key(arena, structure->details, PHYSICAL_NAME, dw_str_of(member->physical_name), member);
    if (member->id >= 0)
        add_key(arena, structure->details, MAPPING_ID, id_key(&member->id), member);
}

static const dw_field *find(const dw_type *structure, lookup_kind kind, dw_str key)
{
    if (structure->kind != DW_TYPE_STRUCT || structure->field_count == 0)
        return NULL;
    const struct dw_lookup_slot *slot = slot_for(structure->details, kind, key);
    return is_current(slot) ? slot->member : NULL;
}

static const dw_field *earlier(const dw_field *a, const dw_field *b)
{
    return a && (!b || a->position < b->position) ? a : b;
}

static const dw_field *find_folded(const dw_type *structure, dw_str name)
{
    dw_cleanup(dw_buf_free) dw_buf folded = {0};
    dw_fold_case(&folded, name);
    return earlier(find(structure, FOLDED_NAME, dw_buf_str(&folded)),
                   find(structure, EXACT_NAME, dw_buf_str(&folded)));
}

const dw_field *dw_type_find(const dw_type *structure, dw_str name)
{
    const dw_field *exact = find(structure, EXACT_NAME, name);
    return exact ? exact : find_folded(structure, name);
}

const dw_field *dw_type_find_physical(const dw_type *structure, dw_str physical_name)
{
    const dw_field *unmapped = find(structure, EXACT_NAME, physical_name);
    return earlier(find(structure, PHYSICAL_NAME, physical_name),
                   unmapped && !unmapped->has_physical_name ? unmapped : NULL);
}

const dw_field *dw_type_find_id(const dw_type *structure, int64_t id)
{
    return find(structure, MAPPING_ID, id_key(&id));
}

const dw_field *dw_schema_clash(const dw_schema *schema, const dw_field *member, dw_identity by)
{
    const dw_type *siblings = member->parent ? &member->parent->type : &schema->root;
    const dw_field *first = NULL;
    if (by == DW_BY_NAME)
        first = find_folded(siblings, dw_str_of(member->name));
    else if (by == DW_BY_PHYSICAL_NAME)
        first = dw_type_find_physical(siblings, dw_str_of(member->physical_name));
    else
        first = dw_type_find_id(siblings, member->id);
    return first == member ? NULL : first;
}

dw_type dw_type_nested(dw_arena *arena, dw_type_kind kind)
{
    return (dw_type){kind, .details = dw_arena_alloc(arena, 1, sizeof(struct dw_type_details))};
}

dw_node *dw_node_new(dw_arena *arena, dw_field_role role, dw_str name, const dw_type *type,
                     bool nullable)
{
    static const char *const step_names[] = {
        [DW_FIELD_ELEMENT] = "element", [DW_FIELD_KEY] = "key", [DW_FIELD_VALUE] = "value"};
    const char *kept = role == DW_FIELD_MEMBER ? dw_arena_copy(arena, name) : step_names[role];
    dw_node *node = dw_arena_alloc(arena, 1, sizeof *node);
    node->field = (dw_field){.name = kept,
                             .physical_name = kept,
                             .id = -1,
                             .type = *type,
                             .nullable = nullable,
                             .role = role,
                             .metadata = DW_STR("{}"),
                             .member = &node->field};
    return node;
}

void dw_type_append(dw_arena *arena, dw_type *nested, dw_node *node)
{
    struct dw_type_details *details = nested->details;
    if (nested->field_count == details->field_capacity) {
        details->field_capacity = 2 * details->field_capacity + 2;
        details->fields = dw_arena_alloc(arena, details->field_capacity, sizeof(dw_field *));
        for (size_t i = 0; i < nested->field_count; i++)
            details->fields[i] = nested->fields[i];
    }
    node->field.position = nested->field_count;
    details->fields[nested->field_count++] = &node->field;
    nested->fields = details->fields;
    if (nested->kind == DW_TYPE_STRUCT)
        dw_lookup_add(arena, nested, &node->field);
}

dw_type dw_type_array(dw_arena *arena, const dw_type *element, bool contains_null)
{
    dw_type array = dw_type_nested(arena, DW_TYPE_ARRAY);
    dw_type_append(arena, &array,
                   dw_node_new(arena, DW_FIELD_ELEMENT, (dw_str){0}, element, contains_null));
    return array;
}

dw_type dw_type_map(dw_arena *arena, const dw_type *key, const dw_type *value, bool contains_null)
{
    dw_type map = dw_type_nested(arena, DW_TYPE_MAP);
    dw_type_append(arena, &map, dw_node_new(arena, DW_FIELD_KEY, (dw_str){0}, key, false));
    dw_type_append(arena, &map,
                   dw_node_new(arena, DW_FIELD_VALUE, (dw_str){0}, value, contains_null));
    return map;
}

dw_type dw_type_struct(dw_arena *arena)
{
    return dw_type_nested(arena, DW_TYPE_STRUCT);
}

void dw_type_add_member(dw_arena *arena, dw_type *structure, const char *name, const dw_type *type,
                        bool nullable)
{
    dw_type_append(arena, structure,
                   dw_node_new(arena, DW_FIELD_MEMBER, dw_str_of(name), type, nullable));
}

static dw_str unknown_text(const dw_type *type)
{
    return type->details ? type->details->layout : dw_str_of(type->spelling);
}

bool dw_type_equal(const dw_type *a, const dw_type *b)
{
    if (a->kind != b->kind || a->field_count != b->field_count)
        return false;
    if (a->kind == DW_TYPE_DECIMAL)
        return a->precision == b->precision && a->scale == b->scale;
    if (a->kind == DW_TYPE_UNKNOWN)
        return dw_str_equal(unknown_text(a), unknown_text(b));
    for (size_t i = 0; i < a->field_count; i++)
        if (!dw_equal_folded(dw_str_of(a->fields[i]->name), dw_str_of(b->fields[i]->name)) ||
            !dw_type_equal(&a->fields[i]->type, &b->fields[i]->type))
            return false;
    return true;
}
