#include "unpacker.h"

#include "bits.h"
#include "codec.h"
#include "lz4_steps.h"

#include <brotli/decode.h>
#include <stdlib.h>
#include <zstd.h>
#define ZLIB_CONST
#include <zlib.h>

enum {
    /* Snappy's compressors start afresh after this many bytes, though the format allows more. */
    SNAPPY_BLOCK = 64 * 1024,
    SNAPPY_LONGEST_SHORT_LITERAL = 60,
    GZIP_OR_ZLIB = MAX_WBITS + 32
};

/* Each codec's state is made by its first step. */
struct dw_unpacker {
    bool (*step)(dw_unpacker *, dw_cursor *in, dw_unpacked *out);
    bool has_started, is_done;
    dw_buf snappy_block;
    ZSTD_DCtx *zstd;
    z_stream gzip;
    BrotliDecoderState *brotli;
    dw_lz4_steps lz4;
};

static size_t room_for_step(const dw_unpacked *out)
{
    return dw_smaller(DW_UNPACK_STEP, out->size - out->filled);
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
static bool step_snappy(dw_unpacker *unpacker, dw_cursor *in, dw_unpacked *out)
{
    if (!unpacker->has_started && dw_cursor_varint(in) != out->size)
        return false;
    const char *start = in->next;
    size_t size = dw_smaller(SNAPPY_BLOCK, out->size - out->filled);
    for (size_t made = 0; made < size && !in->failed;)
        made += skip_snappy_element(in);
    dw_buf *block = &unpacker->snappy_block;
    block->size = 0;
    dw_put_varint(block, size);
    dw_buf_put(block, dw_cursor_since(in, start));
    if (in->failed ||
        !dw_decompress(DW_PQ_SNAPPY, dw_buf_str(block), out->bytes + out->filled, size))
        return false;
    out->filled += size;
    unpacker->is_done = true;
    return true;
}

static bool step_zstd(dw_unpacker *unpacker, dw_cursor *in, dw_unpacked *out)
{
    if (!unpacker->has_started)
        unpacker->zstd = ZSTD_createDCtx();
    if (!unpacker->zstd)
        dw_out_of_memory();
    ZSTD_inBuffer from = {in->next, dw_cursor_left(in), 0};
    ZSTD_outBuffer to = {out->bytes + out->filled, room_for_step(out), 0};
    size_t result = ZSTD_decompressStream(unpacker->zstd, &to, &from);
    in->next += from.pos;
    out->filled += to.pos;
    unpacker->is_done = result == 0;
    return !ZSTD_isError(result);
}

/* A page may hold several members. */
static bool step_gzip(dw_unpacker *unpacker, dw_cursor *in, dw_unpacked *out)
{
    z_stream *gzip = &unpacker->gzip;
    if (!unpacker->has_started && inflateInit2(gzip, GZIP_OR_ZLIB) != Z_OK)
        dw_out_of_memory();
    if (unpacker->is_done)
        inflateReset(gzip);
    gzip->next_in = (const Bytef *)in->next;
    gzip->avail_in = (uInt)dw_cursor_left(in);
    gzip->next_out = (Bytef *)out->bytes + out->filled;
    gzip->avail_out = (uInt)room_for_step(out);
    int result = inflate(gzip, Z_NO_FLUSH);
    in->next = (const char *)gzip->next_in;
    out->filled = (size_t)((char *)gzip->next_out - out->bytes);
    unpacker->is_done = result == Z_STREAM_END;
    return result == Z_OK || result == Z_STREAM_END;
}

static bool step_brotli(dw_unpacker *unpacker, dw_cursor *in, dw_unpacked *out)
{
    if (!unpacker->has_started)
        unpacker->brotli = BrotliDecoderCreateInstance(NULL, NULL, NULL);
    if (!unpacker->brotli)
        dw_out_of_memory();
    const uint8_t *from = (const uint8_t *)in->next;
    uint8_t *to = (uint8_t *)out->bytes + out->filled;
    size_t left = dw_cursor_left(in), room = room_for_step(out);
    BrotliDecoderResult result =
        BrotliDecoderDecompressStream(unpacker->brotli, &left, &from, &room, &to, NULL);
    in->next = (const char *)from;
    out->filled = (size_t)((char *)to - out->bytes);
    unpacker->is_done = result == BROTLI_DECODER_RESULT_SUCCESS;
    return result != BROTLI_DECODER_RESULT_ERROR;
}

static bool step_lz4(dw_unpacker *unpacker, dw_cursor *in, dw_unpacked *out)
{
    bool valid =
        dw_lz4_step(&unpacker->lz4, in, out->bytes, &out->filled, out->filled + room_for_step(out));
    unpacker->is_done = dw_lz4_may_end(&unpacker->lz4);
    return valid;
}

static bool (*const steps[])(dw_unpacker *, dw_cursor *, dw_unpacked *) = {
    [DW_PQ_SNAPPY] = step_snappy, [DW_PQ_GZIP] = step_gzip,   [DW_PQ_BROTLI] = step_brotli,
    [DW_PQ_ZSTD] = step_zstd,     [DW_PQ_LZ4_RAW] = step_lz4,
};

bool dw_unpacker_knows(int32_t codec)
{
    return codec >= 0 && (size_t)codec < DW_COUNT(steps) && steps[codec];
}

/* RFC 8878, 3.1.1.1. A frame in a single segment is its own window. */
static uint64_t zstd_window(dw_cursor *in)
{
    enum {
        SINGLE_SEGMENT = 0x20
    };
    if (take_little_endian(in, 4) != ZSTD_MAGICNUMBER || dw_cursor_byte(in) & SINGLE_SEGMENT)
        return UINT64_MAX;
    uint8_t descriptor = dw_cursor_byte(in);
    return ((uint64_t)8 + (descriptor & 7)) << (7 + (descriptor >> 3));
}

/* RFC 7932, 9.1. Windows below 128 KiB count as that. */
static uint64_t brotli_window(dw_cursor *in)
{
    uint8_t first = dw_cursor_byte(in);
    return (uint64_t)1 << (17 + (first & 1 ? first >> 1 & 7 : 0));
}

size_t dw_unpacker_history(int32_t codec, dw_str head, size_t plain_size)
{
    dw_cursor in = dw_cursor_of(head);
    uint64_t window = codec == DW_PQ_ZSTD     ? zstd_window(&in)
                      : codec == DW_PQ_BROTLI ? brotli_window(&in)
                                              : 0;
    return window < plain_size ? (size_t)window : plain_size;
}

dw_unpacker *dw_unpacker_new(int32_t codec)
{
    dw_unpacker *unpacker = dw_alloc(1, sizeof *unpacker);
    unpacker->step = steps[codec];
    return unpacker;
}

bool dw_unpacker_step(dw_unpacker *unpacker, dw_cursor *in, dw_unpacked *out)
{
    const char *start = in->next;
    size_t filled = out->filled;
    bool valid = unpacker->step(unpacker, in, out);
    unpacker->has_started = true;
    return valid && (in->next > start || out->filled > filled);
}

bool dw_unpacker_is_done(const dw_unpacker *unpacker)
{
    return unpacker->is_done;
}

void dw_unpacker_free(dw_unpacker *unpacker)
{
    if (!unpacker)
        return;
    dw_buf_free(&unpacker->snappy_block);
    ZSTD_freeDCtx(unpacker->zstd);
    if (unpacker->gzip.state)
        inflateEnd(&unpacker->gzip);
    if (unpacker->brotli)
        BrotliDecoderDestroyInstance(unpacker->brotli);
    free(unpacker);
}
