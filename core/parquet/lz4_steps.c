#include "lz4_steps.h"

#include "bits.h"

enum {
    LONG_LENGTH = 15, /* in a token: more bytes of length follow */
    SHORTEST_MATCH = 4
};

/* Takes in one byte of a sequence that is not a literal. */
static void parse(dw_lz4_steps *state, uint8_t byte)
{
    switch (state->next) {
    case DW_LZ4_TOKEN:
        state->literals = byte >> 4;
        state->match = (size_t)(byte & 15) + SHORTEST_MATCH;
        state->next = state->literals == LONG_LENGTH ? DW_LZ4_LITERAL_LENGTH : DW_LZ4_LITERALS;
        break;
    case DW_LZ4_LITERAL_LENGTH:
        state->literals += byte;
        state->next = byte == UINT8_MAX ? DW_LZ4_LITERAL_LENGTH : DW_LZ4_LITERALS;
        break;
    case DW_LZ4_DISTANCE_LOW:
        state->distance = byte;
        state->next = DW_LZ4_DISTANCE_HIGH;
        break;
    case DW_LZ4_DISTANCE_HIGH:
        state->distance |= (size_t)byte << 8;
        state->next =
            state->match == LONG_LENGTH + SHORTEST_MATCH ? DW_LZ4_MATCH_LENGTH : DW_LZ4_MATCH;
        break;
    default:
        state->match += byte;
        state->next = byte == UINT8_MAX ? DW_LZ4_MATCH_LENGTH : DW_LZ4_MATCH;
    }
}

/* Both return how many bytes they wrote. */
static size_t copy_literals(dw_lz4_steps *state, dw_cursor *in, char *out, size_t room)
{
    size_t size = dw_smaller(dw_smaller(state->literals, room), dw_cursor_left(in));
    memcpy(out, in->next, size);
    in->next += size;
    state->literals -= size;
    state->next = state->literals > 0 ? DW_LZ4_LITERALS : DW_LZ4_DISTANCE_LOW;
    return size;
}

static size_t copy_match(dw_lz4_steps *state, char *out, size_t room)
{
    size_t size = dw_smaller(state->match, room);
    const char *from = out - state->distance;
    for (size_t i = 0; i < size; i++) /* a match may repeat its own start */
        out[i] = from[i];
    state->match -= size;
    state->next = state->match > 0 ? DW_LZ4_MATCH : DW_LZ4_TOKEN;
    return size;
}

bool dw_lz4_step(dw_lz4_steps *state, dw_cursor *in, char *out, size_t *filled, size_t limit)
{
    for (;;) {
        if (state->next == DW_LZ4_LITERALS) {
            *filled += copy_literals(state, in, out + *filled, limit - *filled);
            if (state->literals > 0)
                return true;
        } else if (state->next == DW_LZ4_MATCH) {
            if (state->distance == 0 || state->distance > *filled)
                return false;
            *filled += copy_match(state, out + *filled, limit - *filled);
            if (state->match > 0)
                return true;
        } else if (dw_cursor_left(in) > 0) {
            parse(state, dw_cursor_byte(in));
        } else {
            return true;
        }
    }
}
