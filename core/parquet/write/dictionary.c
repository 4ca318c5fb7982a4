#include "write/dictionary.h"

#include "dw/map.h"
#include "format/rle.h"
#include "format/thrift.h"
#include "format/value.h"

#include <stdlib.h>

enum {
    MOST_BYTES = 1024 * 1024, /* as in other writers */
    FIRST_SLOTS = 256,
    SLOTS_PER_VALUE = 4, /* at least, so that most values are found at the first try */
    GROUP = 8,           /* indices are packed in groups */
    SHORTEST_RUN = 2 * GROUP,
    /* If fewer than one value in so many of the first page is a repeat, there are more distinct
     * values than a dictionary holds. */
    REPEATS_ONE_IN = 20
};

/* The value at `start`, with its length prefix. `width` is 0 for text. */
static inline dw_str value_at(const char *start, size_t width)
{
    uint32_t length = 0;
    if (width == 0)
        memcpy(&length, start, sizeof length);
    return (dw_str){start, width ? width : sizeof length + length};
}

static inline uint64_t word_of(const char *start, size_t width)
{
    uint64_t wide;
    uint32_t narrow;
    if (width == sizeof wide)
        return memcpy(&wide, start, sizeof wide), wide;
    return memcpy(&narrow, start, sizeof narrow), narrow;
}

/* Most texts in a dictionary are short, and two words compare those without a call. */
static inline bool is_same_value(dw_str a, dw_str b)
{
    const size_t word = sizeof(uint64_t);
    if (a.size != b.size || a.size < word || a.size > 2 * word)
        return dw_str_equal(a, b);
    size_t last = a.size - word;
    return word_of(a.data, word) == word_of(b.data, word) &&
           word_of(a.data + last, word) == word_of(b.data + last, word);
}

/* The slot that holds the value, or the empty one where it belongs. */
static inline uint32_t *find_slot(const dw_new_dictionary *dictionary, dw_str value, size_t width)
{
    bool is_word = width == sizeof(uint32_t) || width == sizeof(uint64_t);
    uint64_t word = is_word ? word_of(value.data, width) : 0;
    uint64_t hash = is_word ? (word ^ word >> 32) * 0x9E3779B97F4A7C15 >> 32 : dw_hash(value);
    for (;; hash++) {
        uint32_t *slot = &dictionary->slots[hash & (dictionary->slot_count - 1)];
        if (*slot == 0)
            return slot;
        const char *values = dictionary->values.data;
        if (is_word ? word_of(values + (*slot - 1) * width, width) == word
                    : is_same_value(value_at(values + dictionary->offsets.items[*slot - 1], width),
                                    value))
            return slot;
    }
}

static void grow(dw_new_dictionary *dictionary, size_t width)
{
    free(dictionary->slots);
    dictionary->slot_count = dw_max(2 * dictionary->slot_count, FIRST_SLOTS);
    dictionary->slots = dw_alloc(dictionary->slot_count, sizeof *dictionary->slots);
    for (size_t i = 0; i < dictionary->offsets.count; i++) {
        dw_str value = value_at(dictionary->values.data + dictionary->offsets.items[i], width);
        *find_slot(dictionary, value, width) = (uint32_t)i + 1;
    }
}

/* False if the dictionary would grow too large. */
static inline __attribute__((always_inline)) bool look_up_at_width(dw_new_dictionary *dictionary,
                                                                   size_t width, const char *next,
                                                                   size_t count, uint32_t *indices)
{
    for (size_t i = 0; i < count; i++) {
        if (SLOTS_PER_VALUE * dictionary->offsets.count >= dictionary->slot_count)
            grow(dictionary, width);
        dw_str value = value_at(next, width);
        uint32_t *slot = find_slot(dictionary, value, width);
        if (*slot == 0) {
            if (dictionary->values.size + value.size > MOST_BYTES)
                return false;
            *dw_vector_push(&dictionary->offsets) = (uint32_t)dictionary->values.size;
            dw_buf_put(&dictionary->values, value);
            *slot = (uint32_t)dictionary->offsets.count;
        }
        indices[i] = *slot - 1;
        next += value.size;
    }
    return true;
}

/* A constant width gives each common kind of value a loop of its own. */
static bool look_up(dw_new_dictionary *dictionary, size_t width, const char *next, size_t count,
                    uint32_t *indices)
{
    switch (width) {
    case 0:
        return look_up_at_width(dictionary, 0, next, count, indices);
    case sizeof(uint32_t):
        return look_up_at_width(dictionary, sizeof(uint32_t), next, count, indices);
    case sizeof(uint64_t):
        return look_up_at_width(dictionary, sizeof(uint64_t), next, count, indices);
    default:
        return look_up_at_width(dictionary, width, next, count, indices);
    }
}

static void put_packed(dw_buf *out, const uint32_t *indices, size_t count, unsigned width)
{
    size_t groups = (count + GROUP - 1) / GROUP;
    if (groups == 0)
        return;
    dw_put_varint(out, groups << 1 | 1);
    char *next = dw_buf_reserve(out, groups * width + sizeof(uint64_t));
    uint64_t bits = 0;
    unsigned held = 0;
    for (size_t i = 0; i < groups * GROUP; i++) {
        bits |= (uint64_t)(i < count ? indices[i] : 0) << held;
        held += width;
        memcpy(next, &bits, sizeof bits);
        next += held / 8;
        bits >>= held / 8 * 8;
        held %= 8;
    }
    out->size += groups * width;
}

static void put_indices(dw_buf *out, const uint32_t *indices, size_t count, unsigned width)
{
    size_t written = 0;
    dw_buf_putc(out, (char)width);
    for (size_t next = 0; next < count;) {
        size_t length = 1;
        while (next + length < count && indices[next + length] == indices[next])
            length++;
        if (length < SHORTEST_RUN) {
            next += GROUP;
            continue;
        }
        put_packed(out, indices + written, next - written, width);
        dw_put_varint(out, length << 1);
        dw_buf_append(out, &indices[next], (width + 7) / 8);
        written = next += length;
    }
    put_packed(out, indices + written, count - written, width);
}

bool dw_new_dictionary_encode(dw_new_dictionary *dictionary, const dw_parquet_type *type,
                              dw_str plain, size_t count, dw_buf *out)
{
    if (dictionary->is_closed || count == 0 || type->physical == DW_PQ_BOOLEAN)
        return false;
    size_t old_count = dictionary->offsets.count, old_size = dictionary->values.size;
    dw_cleanup(dw_freep) uint32_t *indices = dw_realloc(NULL, count, sizeof *indices);
    if (!look_up(dictionary, dw_value_width(type), plain.data, count, indices) ||
        (old_count == 0 && count - dictionary->offsets.count <= count / REPEATS_ONE_IN)) {
        dictionary->offsets.count = old_count;
        dictionary->values.size = old_size;
        dictionary->is_closed = true;
        free(dictionary->slots);
        dictionary->slots = NULL;
        return false;
    }
    put_indices(out, indices, count, dw_bit_width((dictionary->offsets.count - 1) | 1));
    return true;
}

void dw_new_dictionary_free(dw_new_dictionary *dictionary)
{
    dw_buf_free(&dictionary->values);
    free(dictionary->offsets.items);
    free(dictionary->slots);
    *dictionary = (dw_new_dictionary){0};
}
