/* Decompression in steps, for a page too large to hold beside its compressed form. */
#pragma once

#include "cursor.h"

typedef struct dw_unpacker dw_unpacker;

bool dw_unpacker_knows(int32_t codec);
dw_unpacker *dw_unpacker_new(int32_t codec) DW_NONNULL; /* for one page, in a codec that it knows */
void dw_unpacker_free(dw_unpacker *unpacker);           /* accepts NULL */

enum {
    DW_UNPACK_STEP = 128 * 1024
};

enum {
    DW_UNPACK_HEAD = 6
};

/* How many plain bytes the codec keeps a copy of, going by the first DW_UNPACK_HEAD packed ones.
 * The writer chose that, and at high levels it is many megabytes. */
size_t dw_unpacker_history(int32_t codec, dw_str head, size_t plain_size);

/* Where a page's plain bytes go. The 64 KiB before `filled` must stay as they were written. */
typedef struct {
    char *bytes;
    size_t size, filled;
} dw_unpacked;

/* Fills up to a step more of *out from *in, which must hold a step of input or all that is left.
 * False if it gets no further: the page is malformed, or can only be decompressed at once. */
bool dw_unpacker_step(dw_unpacker *unpacker, dw_cursor *in, dw_unpacked *out);

/* Whether the input may end here. */
bool dw_unpacker_is_done(const dw_unpacker *unpacker);
