#include "dw/map.h"

#include "dw/system.h"

#include <stdlib.h>

/* Names in a request are chosen by the sender, who must not be able to predict collisions. */
static uint64_t seeds[2];

__attribute__((constructor(101))) static void choose_seeds(void)
{
    seeds[0] = dw_random();
    seeds[1] = dw_random();
}

static uint64_t mix(uint64_t a, uint64_t b)
{
    unsigned __int128 product = (unsigned __int128)a * b;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

uint64_t dw_hash(dw_str bytes)
{
    uint64_t state = seeds[0] + bytes.size, words[2] = {0};
    size_t at = 0;
    for (; bytes.size - at > sizeof words; at += sizeof words) {
        memcpy(words, bytes.data + at, sizeof words);
        state = mix(words[0] ^ seeds[1], words[1] ^ state);
    }
    /* Two loads that overlap are much faster than a copy whose length varies. */
    const char *end = bytes.size > 0 ? bytes.data + bytes.size : NULL;
    if (bytes.size >= sizeof words) {
        memcpy(words, end - sizeof words, sizeof words);
    } else if (bytes.size >= sizeof(uint64_t)) {
        memcpy(&words[0], bytes.data, sizeof(uint64_t));
        memcpy(&words[1], end - sizeof(uint64_t), sizeof(uint64_t));
    } else if (bytes.size >= sizeof(uint32_t)) {
        memcpy(&words[0], bytes.data, sizeof(uint32_t));
        memcpy(&words[1], end - sizeof(uint32_t), sizeof(uint32_t));
    } else {
        for (size_t i = 0; i < bytes.size; i++)
            words[0] = words[0] << 8 | (uint8_t)bytes.data[i];
    }
    return mix(mix(words[0] ^ seeds[1], words[1] ^ state), 0x9e3779b97f4a7c15U);
}

/* A slot holds 32 bits of the hash above the entry's index plus one. Zero is empty. */
static size_t home_of(const dw_map *map, uint32_t hash)
{
    return hash & (map->slot_count - 1);
}

static dw_map_entry *entry_in(const dw_map *map, uint64_t slot)
{
    return &map->entries.items[(uint32_t)slot - 1];
}

static uint64_t *slot_for(const dw_map *map, dw_str key, uint32_t hash)
{
    for (size_t at = home_of(map, hash);; at = (at + 1) & (map->slot_count - 1)) {
        uint64_t slot = map->slots[at];
        if (slot == 0 || (slot >> 32 == hash && dw_str_equal(entry_in(map, slot)->key, key)))
            return &map->slots[at];
    }
}

static void grow(dw_map *map)
{
    uint64_t *old = map->slots;
    size_t old_count = map->slot_count;
    map->slot_count = old_count ? old_count * 2 : 8;
    map->slots = dw_alloc(map->slot_count, sizeof *map->slots);
    for (size_t i = 0; i < old_count; i++) {
        if (old[i] == 0)
            continue;
        size_t at = home_of(map, (uint32_t)(old[i] >> 32));
        while (map->slots[at] != 0)
            at = (at + 1) & (map->slot_count - 1);
        map->slots[at] = old[i];
    }
    free(old);
}

dw_map_entry *dw_map_find(const dw_map *map, dw_str key)
{
    if (map->slot_count == 0)
        return NULL;
    uint64_t slot = *slot_for(map, key, (uint32_t)dw_hash(key));
    return slot ? entry_in(map, slot) : NULL;
}

dw_map_entry *dw_map_put(dw_map *map, dw_str key, bool *added)
{
    if (map->entries.count >= map->slot_count / 4 * 3)
        grow(map);
    uint32_t hash = (uint32_t)dw_hash(key);
    uint64_t *slot = slot_for(map, key, hash);
    if (added)
        *added = *slot == 0;
    if (*slot == 0) {
        dw_vector_push(&map->entries)->key = (dw_str){dw_arena_copy(&map->keys, key), key.size};
        *slot = (uint64_t)hash << 32 | map->entries.count;
    }
    return entry_in(map, *slot);
}

void dw_map_free(dw_map *map)
{
    free(map->entries.items);
    free(map->slots);
    dw_arena_free(&map->keys);
    *map = (dw_map){0};
}
