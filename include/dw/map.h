/* A hash map from bytes to a 64-bit value or a pointer. */
#pragma once

#include "dw/memory.h"

uint64_t dw_hash(dw_str bytes); /* seeded per process: never store it */

typedef struct {
    dw_str key; /* the map's own copy, NUL-terminated */
    union {
        int64_t number;
        void *pointer;
    };
} dw_map_entry;

/* Empty when zeroed. `entries` are in insertion order. There is no removal: rebuild instead. */
typedef struct {
    DW_VECTOR(dw_map_entry) entries;
    uint64_t *slots;
    size_t slot_count;
    dw_arena keys;
} dw_map;

/* Entries move when the map grows. dw_map_put() finds or adds; a new value is zero. */
dw_map_entry *dw_map_find(const dw_map *map, dw_str key);
dw_map_entry *dw_map_put(dw_map *map, dw_str key, bool *added /* may be NULL */) DW_NONNULL;
void dw_map_free(dw_map *map); /* leaves it empty and usable */

/* The `pointer` under `key`, or NULL. */
static inline void *dw_map_get(const dw_map *map, dw_str key)
{
    const dw_map_entry *entry = dw_map_find(map, key);
    return entry ? entry->pointer : NULL;
}
