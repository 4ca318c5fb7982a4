/* Finding a struct's members by name, physical name or id. */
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
