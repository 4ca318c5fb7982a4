#include "delta.h"

enum {
    BLOCK_SIZE = 128,
    MINIBLOCK_COUNT = 4,
    MINIBLOCK_SIZE = BLOCK_SIZE / MINIBLOCK_COUNT
};

bool dw_delta_start(dw_delta *delta, dw_str bytes)
{
    *delta = (dw_delta){.in = dw_cursor_of(bytes)};
    if (bytes.size == 0) /* a page of nulls */
        return true;
    uint64_t block_size = dw_cursor_varint(&delta->in);
    delta->miniblock_count = dw_cursor_varint(&delta->in);
    delta->left = dw_cursor_varint(&delta->in);
    delta->last = (uint64_t)dw_cursor_zigzag(&delta->in);
    delta->first_is_unread = delta->left > 0;
    if (delta->in.failed || block_size > UINT32_MAX || delta->miniblock_count == 0)
        return false;
    delta->miniblock_size = block_size / delta->miniblock_count;
    return delta->miniblock_size > 0 && delta->miniblock_size % 8 == 0;
}

static bool enter_miniblock(dw_delta *delta)
{
    dw_cursor *in = &delta->in;
    if (delta->widths.size == 0) {
        delta->min_delta = (uint64_t)dw_cursor_zigzag(in);
        delta->widths = dw_cursor_take(in, delta->miniblock_count);
    }
    if (in->failed)
        return false;
    delta->width = (uint8_t)*delta->widths.data++;
    delta->widths.size--;
    delta->packed = (dw_str){in->next, dw_cursor_left(in)};
    delta->position = 0;
    delta->left_in_miniblock = delta->miniblock_size;
    /* Some writers do not pad the last miniblock. */
    dw_cursor_take(in, dw_smaller(delta->miniblock_size / 8 * delta->width, delta->packed.size));
    return delta->width <= 64;
}

bool dw_delta_read(dw_delta *delta, uint64_t *out, size_t count)
{
    if (count > delta->left)
        return false;
    delta->left -= count;
    size_t done = 0;
    if (count > 0 && delta->first_is_unread) {
        out[done++] = delta->last;
        delta->first_is_unread = false;
    }
    while (done < count) {
        if (delta->left_in_miniblock == 0 && !enter_miniblock(delta))
            return false;
        size_t step = dw_smaller(delta->left_in_miniblock, count - done);
        if (!dw_bits_unpack(delta->packed, delta->position, delta->width, step, out + done))
            return false;
        delta->position += step * delta->width;
        delta->left_in_miniblock -= step;
        uint64_t last = delta->last, min_delta = delta->min_delta;
        for (; step > 0; step--, done++)
            out[done] = last += min_delta + out[done];
        delta->last = last;
    }
    return true;
}

dw_str dw_delta_rest(dw_delta delta)
{
    for (uint64_t left = delta.left - delta.first_is_unread; left > 0;) {
        if (!enter_miniblock(&delta))
            return (dw_str){0};
        left -= dw_smaller(left, delta.miniblock_size);
    }
    return (dw_str){delta.in.next, dw_cursor_left(&delta.in)};
}

static int64_t integer_at(dw_str plain, size_t width, size_t index)
{
    int32_t narrow;
    int64_t wide;
    if (width == sizeof narrow) {
        memcpy(&narrow, plain.data + index * width, sizeof narrow);
        return narrow;
    }
    memcpy(&wide, plain.data + index * width, sizeof wide);
    return wide;
}

static void write_block(dw_buf *out, dw_str plain, size_t width, size_t first, size_t count)
{
    uint64_t deltas[BLOCK_SIZE] = {0};
    int64_t min_delta = INT64_MAX;
    for (size_t i = 0; i < count; i++) {
        uint64_t step = (uint64_t)integer_at(plain, width, first + i) -
                        (uint64_t)integer_at(plain, width, first + i - 1);
        int64_t wrapped = width == sizeof(int32_t) ? (int32_t)step : (int64_t)step;
        deltas[i] = (uint64_t)wrapped;
        min_delta = wrapped < min_delta ? wrapped : min_delta;
    }
    uint64_t used_bits[MINIBLOCK_COUNT] = {0};
    for (size_t i = 0; i < count; i++)
        used_bits[i / MINIBLOCK_SIZE] |= deltas[i] -= (uint64_t)min_delta;
    dw_put_zigzag(out, min_delta);
    for (size_t i = 0; i < MINIBLOCK_COUNT; i++)
        dw_buf_putc(out, (char)dw_bit_width(used_bits[i]));
    for (size_t i = 0; i < MINIBLOCK_COUNT; i++)
        dw_bits_pack(out, deltas + i * MINIBLOCK_SIZE, MINIBLOCK_SIZE, dw_bit_width(used_bits[i]));
}

void dw_delta_write(dw_buf *out, dw_str plain, size_t width)
{
    size_t count = plain.size / width;
    dw_put_varint(out, BLOCK_SIZE);
    dw_put_varint(out, MINIBLOCK_COUNT);
    dw_put_varint(out, count);
    dw_put_zigzag(out, count ? integer_at(plain, width, 0) : 0);
    for (size_t first = 1; first < count; first += BLOCK_SIZE)
        write_block(out, plain, width, first, dw_smaller(BLOCK_SIZE, count - first));
}
