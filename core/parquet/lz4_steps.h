/* Decodes an LZ4 block a part at a time, which liblz4 can do only for frames. */
#pragma once

#include "cursor.h"

/* Start zeroed. */
typedef struct {
    enum {
        DW_LZ4_TOKEN,
        DW_LZ4_LITERAL_LENGTH,
        DW_LZ4_LITERALS,
        DW_LZ4_DISTANCE_LOW,
        DW_LZ4_DISTANCE_HIGH,
        DW_LZ4_MATCH_LENGTH,
        DW_LZ4_MATCH,
    } next;
    size_t literals, match, distance;
} dw_lz4_steps;

/* Moves *filled on in `out`, until it reaches `limit` or the input ends. False if malformed. */
bool dw_lz4_step(dw_lz4_steps *state, dw_cursor *in, char *out, size_t *filled, size_t limit);

/* A block ends with literals. */
static inline bool dw_lz4_may_end(const dw_lz4_steps *state)
{
    return state->next == DW_LZ4_DISTANCE_LOW;
}
