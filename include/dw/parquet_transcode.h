/* The transcoder: copies a Parquet file with some leaves in another type. Only those are decoded;
 * levels and row order stay. Each thread holds a few pages, and waits while others hold all of
 * DW_MAX_REWRITE_PAGE_MEMORY. The copy's bytes do not depend on the number of threads. */
#pragma once

#include "dw/parquet.h"
#include "dw/schema.h"

/* Whether values of `from` can be written as `to` unchanged, provided that they fit:
 *   integer, signed or not  to a signed integer, DOUBLE (from 32 bits or fewer) or a decimal
 *   FLOAT                   to DOUBLE
 *   decimal                 to a decimal of no smaller scale
 *   date                    to a microsecond timestamp that is not UTC
 *   timestamp               to microseconds, equally UTC or not; INT96 counts as UTC
 *   always null             to any type
 * A value that does not fit, or nanoseconds that would be lost, fail the rewrite. */
bool dw_parquet_can_widen(const dw_parquet_type *from, const dw_parquet_type *to);

/* How a cast takes stored values that no Delta type describes. */
typedef enum {
    DW_FORM_PLAIN,
    DW_FORM_NO_VALUES,
    DW_FORM_HALF,
    DW_FORM_UUID_BYTES,
    DW_FORM_UUID_TEXT,
    DW_FORM_INT128,
    DW_FORM_UINT128,
} dw_stored_form;

/* A widening sets `leaf` and `to`. Any other change comes from dw_parquet_plan_conversion(). */
typedef struct {
    size_t leaf;
    dw_parquet_type to; /* see dw_parquet_decimal_type() and its neighbours */
    dw_type read_as, converted_to;
    dw_stored_form form;
    bool renews_bounds; /* so every chunk is decoded, even with a layout */

    /* Set on success. The statistics are exact, for the whole file, in the new type. The bounds of
     * strings and binary are only in the copy's footer. */
    dw_parquet_stats stats;
    int64_t
        replaced_values; /* in hidden rows; if any, the copy is right only while those stay so */
    bool is_refused;     /* set on failure, if a value of this leaf was the cause */
} dw_parquet_change;

/* Plans to read a leaf as `read_as`, the type that its table has now, and to convert that to `to`
 * by dw/conversion.h. Without `read_as`, it is read as the type that it is stored in. False if no
 * value of the leaf could convert. */
bool dw_parquet_plan_conversion(const dw_parquet_footer *footer, size_t leaf,
                                const dw_type *read_as, const dw_type *to, dw_parquet_change *out);

/* The same for a file that no table has read yet. It also takes half-precision numbers, UUIDs and
 * 128-bit integers, and takes nothing that dw_parquet_is_disguised() for what it is stored as. */
bool dw_parquet_plan_cast(const dw_parquet_footer *footer, size_t leaf, const dw_type *to,
                          dw_parquet_change *out);

/* Plans any primitive type for a leaf that holds no value. One that turns up fails the copy. */
bool dw_parquet_plan_nulls(size_t leaf, const dw_type *to, dw_parquet_change *out);

/* A field's name and id in the copy. NULL and -1 leave them as they are. */
typedef struct {
    const char *name;
    int64_t id;
} dw_parquet_label;

typedef struct {
    const dw_parquet_field *field;
    dw_parquet_label label;
    bool is_left_out; /* only a struct's member, and its last one only if a fill is added */
    bool is_required; /* for an optional field that is never null by itself */
    /* Makes a leaf without values a group, with these fields each inside the one before. One with a
     * name is a struct's member, and one without is a list's element. The last is the leaf, whose
     * change comes from dw_parquet_plan_nulls(). */
    const dw_parquet_label *nesting;
    size_t nesting_count;
} dw_parquet_edit;

/* Asks for a copy that every reader takes: standard lists and maps, portable codecs and encodings,
 * and no embedded schema. A change that keeps the stored bytes then decodes only the chunks that
 * need it otherwise, and sets no `stats`. */
typedef struct {
    const dw_parquet_edit *edits; /* each field at most once */
    size_t edit_count;
} dw_parquet_layout;

/* The rows that no reader sees, by their position in the file. A value there that does not convert
 * is replaced by the new type's zero. The keys of their maps are numbered, to stay distinct. */
typedef struct {
    bool (*contains)(const void *set, int64_t row); /* called by several threads at once */
    const void *set;                                /* NULL if no row is hidden */
} dw_hidden_rows;

/* The same value, or null, for every row. */
typedef struct {
    dw_parquet_type type;
    bool is_null;
    dw_parquet_value value;
} dw_parquet_constant;

/* A top-level INT64 column that must have a value in every row. If the file lacks it, it is added
 * last, as optional. If the file has it, its values stay and its nulls are filled. */
typedef struct {
    const char *name;
    int64_t base;
    bool add_row_index; /* fill with base + the row's index in the file; otherwise with base */
    bool has_field_id;  /* for an added column */
    int32_t field_id;
    /* If not NULL, the file must lack the column, which gets this type and value instead. */
    const dw_parquet_constant *constant;
} dw_parquet_fill;

typedef struct {
    dw_parquet_change *changes; /* each leaf at most once, in any order */
    size_t change_count;
    const dw_parquet_fill *fills;
    size_t fill_count;
    dw_hidden_rows hidden;
    const dw_parquet_layout *layout; /* NULL keeps the source's */
    size_t threads;       /* others help the caller's while the process has fewer at this work */
    bool has_cheap_reads; /* so threads can share a chunk, at the cost of a read for each page */
    /* May be NULL. Called every few MiB, by one thread at a time, with the source bytes done since;
     * they add up to the file's size. Returning false ends the rewrite with DW_CANCELLED. */
    bool (*progress)(void *context, int64_t bytes);
    void *context;
} dw_transcode_request;

/* Writes the whole new file to the empty `out`; the caller then finishes or discards it. Dates in
 * the legacy calendar are rebased as they become another type. Errors name the column: those of
 * dw/parquet.h, DW_UNSUPPORTED "parquet_codec" for a changed column's codec, and DW_INVALID
 * "parquet_cannot_widen". The first value that does not convert is named too: it is DW_REFUSED
 * "value_not_convertible", or for a widening DW_UNSUPPORTED "value_out_of_range". */
dw_code dw_parquet_transcode(dw_reader *file, const dw_parquet_footer *footer,
                             const dw_transcode_request *request, dw_writer *out, dw_error *err)
    DW_CHECKED;

/* Fails for the same values, but writes nothing, and sets no results in the changes. It does not
 * read a chunk whose type or statistics show that all of it converts. */
dw_code dw_parquet_check_changes(dw_reader *file, const dw_parquet_footer *footer,
                                 const dw_transcode_request *request, dw_error *err) DW_CHECKED;

/* About how much either holds besides pages, the source's footer included. */
size_t dw_parquet_transcode_memory(int64_t file_size, size_t footer_size);
