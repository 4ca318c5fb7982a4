/* Thrift's compact protocol, in which Parquet stores its metadata. */
#pragma once

#include "dw/memory.h"

enum {
    DW_THRIFT_TRUE = 1,
    DW_THRIFT_FALSE,
    DW_THRIFT_BYTE,
    DW_THRIFT_I16,
    DW_THRIFT_I32,
    DW_THRIFT_I64,
    DW_THRIFT_DOUBLE,
    DW_THRIFT_BINARY,
    DW_THRIFT_LIST,
    DW_THRIFT_SET,
    DW_THRIFT_MAP,
    DW_THRIFT_STRUCT,
    DW_THRIFT_UUID,
};

/* Bytes being decoded. A failure is sticky and ends every loop, so check once, at the end. */
typedef struct {
    const char *next, *end;
    bool failed;
} dw_cursor;

static inline dw_cursor dw_cursor_of(dw_str bytes)
{
    const char *data = bytes.data ? bytes.data : "";
    return (dw_cursor){data, data + bytes.size, false};
}

static inline size_t dw_cursor_left(const dw_cursor *in)
{
    return (size_t)(in->end - in->next);
}

static inline dw_str dw_cursor_since(const dw_cursor *in, const char *start)
{
    return (dw_str){start, (size_t)(in->next - start)};
}

static inline void dw_cursor_fail(dw_cursor *in)
{
    in->failed = true;
    in->next = in->end;
}

/* Absent if there are fewer bytes. */
static inline dw_str dw_cursor_take(dw_cursor *in, uint64_t size)
{
    if (size > dw_cursor_left(in)) {
        dw_cursor_fail(in);
        return (dw_str){0};
    }
    in->next += size;
    return (dw_str){in->next - size, size};
}

static inline uint8_t dw_cursor_byte(dw_cursor *in)
{
    if (in->next < in->end)
        return (uint8_t)*in->next++;
    dw_cursor_fail(in);
    return 0;
}

/* Bytes behind a four-byte little-endian length. */
static inline dw_str dw_cursor_sized(dw_cursor *in)
{
    uint32_t size;
    dw_str prefix = dw_cursor_take(in, sizeof size);
    if (!prefix.data)
        return prefix;
    memcpy(&size, prefix.data, sizeof size);
    return dw_cursor_take(in, size);
}

uint64_t dw_cursor_varint(dw_cursor *in);
int64_t dw_cursor_zigzag(dw_cursor *in);
void dw_put_varint(dw_buf *out, uint64_t value);
void dw_put_zigzag(dw_buf *out, int64_t value);

typedef struct {
    int id, type;
} dw_thrift_field;

/* Steps through a struct, from a zeroed field. Consume each value with one of the calls below. */
bool dw_thrift_next(dw_cursor *in, dw_thrift_field *field);

/* As in Thrift itself, a value of another type is skipped: it reads as -1, absent or false. */
int64_t dw_thrift_int(dw_cursor *in, dw_thrift_field field);
int32_t dw_thrift_i32(dw_cursor *in, dw_thrift_field field);
bool dw_thrift_bool(dw_cursor *in, dw_thrift_field field);
dw_str dw_thrift_binary(dw_cursor *in, dw_thrift_field field);
bool dw_thrift_enter(dw_cursor *in, dw_thrift_field field);     /* true at a struct's first field */
size_t dw_thrift_structs(dw_cursor *in, dw_thrift_field field); /* a list's length */
int dw_thrift_union(dw_cursor *in);                             /* the id of the member */
dw_str dw_thrift_skip(dw_cursor *in, dw_thrift_field field);    /* returns the encoded value */

/* A struct being written. Start with {.out = ...}, and end with dw_thrift_end(). */
typedef struct {
    dw_buf *out;
    int last_id;
} dw_thrift_writer;

void dw_thrift_put_i32(dw_thrift_writer *writer, int id, int64_t value);
void dw_thrift_put_i64(dw_thrift_writer *writer, int id, int64_t value);
void dw_thrift_put_bool(dw_thrift_writer *writer, int id, bool value);
void dw_thrift_put_binary(dw_thrift_writer *writer, int id, dw_str value);
void dw_thrift_put_encoded(dw_thrift_writer *writer, dw_thrift_field field, dw_str value);
void dw_thrift_put_empty(dw_thrift_writer *writer, int id); /* a struct without fields */
dw_thrift_writer dw_thrift_put_struct(dw_thrift_writer *writer, int id);
void dw_thrift_end(dw_thrift_writer *writer);

/* The caller then appends `count` elements to writer->out. */
void dw_thrift_put_list(dw_thrift_writer *writer, int id, int element_type, size_t count);
void dw_thrift_put_binary_element(dw_buf *out, dw_str value);

/* Consumes the field's value and writes it as it came. */
void dw_thrift_copy(dw_thrift_writer *writer, dw_cursor *in, dw_thrift_field field);
