#include "page_stream.h"

#include "bits.h"
#include "codec.h"
#include "thrift.h"

#include <zstd.h>

enum {
    STEP = 128 * 1024,
    FORGOTTEN_AT_ONCE = 512 * 1024,
    /* Snappy's compressors start afresh after this many bytes, though the format lets them go on.
     */
    SNAPPY_BLOCK = 64 * 1024,
    SNAPPY_LONGEST_SHORT_LITERAL = 60,
};

bool dw_page_stream_knows(int32_t codec)
{
    return codec == DW_PQ_UNCOMPRESSED || codec == DW_PQ_SNAPPY || codec == DW_PQ_ZSTD;
}

void dw_page_stream_start(dw_page_stream *stream, dw_window *window, const dw_page *page,
                          int32_t codec, dw_buf *space)
{
    bool is_stored = codec == DW_PQ_UNCOMPRESSED || page->values_are_uncompressed;
    size_t levels = (size_t)page->repetition_size + (size_t)page->definition_size;
    size_t size = is_stored ? page->body.size : (size_t)page->uncompressed_size;
    size_t stored = is_stored ? size : levels;
    dw_buf_give_back(space);
    dw_page_stream_free(stream);
    *stream = (dw_page_stream){.window = window,
                               .codec = codec,
                               .packed = page->body_offset + (int64_t)stored,
                               .next = page->body_offset,
                               .end = page->body_offset + (int64_t)page->body.size,
                               .plain = dw_buf_reserve(space, size),
                               .size = size,
                               .stored = stored};
}

static size_t take_little_endian(dw_cursor *in, size_t bytes)
{
    size_t value = 0;
    for (size_t i = 0; i < bytes; i++)
        value |= (size_t)dw_cursor_byte(in) << (8 * i);
    return value;
}

/* Steps over a literal or a copy, and returns how many bytes it stands for. */
static size_t skip_snappy_element(dw_cursor *in)
{
    uint8_t tag = dw_cursor_byte(in);
    size_t length = (size_t)(tag >> 2) + 1;
    switch (tag & 3) {
    case 0:
        if (length > SNAPPY_LONGEST_SHORT_LITERAL)
            length = take_little_endian(in, length - SNAPPY_LONGEST_SHORT_LITERAL) + 1;
        dw_cursor_take(in, length);
        return length;
    case 1:
        dw_cursor_take(in, 1);
        return (size_t)(tag >> 2 & 7) + 4;
    default:
        dw_cursor_take(in, tag & 1 ? 4 : 2);
        return length;
    }
}

/* Hands the library one block, as a stream of its own. */
static bool step_snappy(dw_page_stream *stream, dw_str input)
{
    dw_cursor in = dw_cursor_of(input);
    if (stream->next == stream->packed && dw_cursor_varint(&in) != stream->size - stream->stored)
        return false;
    const char *start = in.next;
    size_t size = dw_smaller(SNAPPY_BLOCK, stream->size - stream->filled);
    for (size_t made = 0; made < size && !in.failed;)
        made += skip_snappy_element(&in);
    if (in.failed)
        return false;
    stream->block.size = 0;
    dw_put_varint(&stream->block, size);
    dw_buf_put(&stream->block, dw_cursor_since(&in, start));
    if (!dw_decompress(DW_PQ_SNAPPY, dw_buf_str(&stream->block), stream->plain + stream->filled,
                       size))
        return false;
    stream->next += in.next - input.data;
    stream->filled += size;
    return size > 0;
}

static bool step_zstd(dw_page_stream *stream, dw_str input)
{
    if (!stream->zstd)
        stream->zstd = ZSTD_createDCtx();
    if (!stream->zstd)
        dw_out_of_memory();
    ZSTD_inBuffer in = {input.data, input.size, 0};
    ZSTD_outBuffer out = {stream->plain + stream->filled,
                          dw_smaller(STEP, stream->size - stream->filled), 0};
    size_t result = ZSTD_decompressStream(stream->zstd, &out, &in);
    stream->next += (int64_t)in.pos;
    stream->filled += out.pos;
    stream->frame_is_open = result != 0;
    return !ZSTD_isError(result) && in.pos + out.pos > 0;
}

static bool step(dw_page_stream *stream, dw_str input)
{
    if (stream->filled >= stream->stored)
        return stream->codec == DW_PQ_SNAPPY ? step_snappy(stream, input)
                                             : step_zstd(stream, input);
    size_t size = dw_smaller(dw_smaller(input.size, STEP), stream->stored - stream->filled);
    memcpy(stream->plain + stream->filled, input.data, size);
    stream->next += (int64_t)size;
    stream->filled += size;
    return true;
}

/* What cannot be taken in steps may still be valid. */
static dw_code fill_at_once(dw_page_stream *stream, dw_error *err)
{
    size_t packed_size = (size_t)(stream->end - stream->packed);
    size_t size = stream->size - stream->stored;
    dw_str packed = {0};
    DW_TRY(dw_window_get(stream->window, stream->packed, packed_size, stream->end, &packed, err));
    if (!dw_decompress(stream->codec, packed, stream->plain + stream->stored, size))
        return dw_parquet_corrupt(err, "a page does not decompress to its %zu bytes", size);
    stream->next = stream->end;
    stream->filled = stream->size;
    stream->frame_is_open = false;
    return DW_OK;
}

/* The last byte of a page vouches for the rest, so it comes only with the end of the input. */
static bool has_filled(const dw_page_stream *stream, size_t size)
{
    if (stream->filled < stream->size)
        return stream->filled >= size;
    return stream->next == stream->end && !stream->frame_is_open;
}

dw_code dw_page_stream_fill(dw_page_stream *stream, size_t size, dw_error *err)
{
    while (!has_filled(stream, size)) {
        dw_str input = {0};
        DW_TRY(dw_window_get(stream->window, stream->next,
                             dw_smaller(STEP, (size_t)(stream->end - stream->next)), stream->end,
                             &input, err));
        if (!step(stream, input))
            return fill_at_once(stream, err);
    }
    return DW_OK;
}

void dw_page_stream_forget(dw_page_stream *stream, size_t start, size_t end)
{
    if (stream->forgotten < start)
        stream->forgotten = start;
    if (end < stream->forgotten + FORGOTTEN_AT_ONCE)
        return;
    dw_memory_forget(stream->plain + stream->forgotten, end - stream->forgotten);
    stream->forgotten = end;
}

void dw_page_stream_free(dw_page_stream *stream)
{
    ZSTD_freeDCtx(stream->zstd);
    dw_buf_free(&stream->block);
    *stream = (dw_page_stream){0};
}
