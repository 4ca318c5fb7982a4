/* Single values of primitive types, as partition strings and statistics spell them. */
#pragma once

#include "dw/schema.h"

/* Never null: an empty or absent partition string, or a JSON null, is the caller's to notice. */
typedef struct {
    dw_type_kind kind;
    int32_t scale; /* DECIMAL */
    union {
        int64_t integer;    /* integral types; BOOLEAN 0 or 1; DATE days; timestamps microseconds */
        double real;        /* DOUBLE, or a FLOAT exactly */
        dw_int128 unscaled; /* DECIMAL */
        dw_str text;        /* STRING and BINARY; borrowed */
    };
} dw_value;

/* Reads text as Spark casts it: white space around it, `5` as a decimal, a bare date as midnight.
 * So "0.1" is 0.1f as a float but 0.1 as a double. A timestamp without a zone is taken as UTC.
 * False where Spark would fail, and where it would round a decimal's digits away. */
bool dw_value_parse(dw_str text, const dw_type *type, dw_value *out);

/* Whether the strictest readers (delta-kernel, so DuckDB and delta-rs) read this partition
 * string rightly: decimals need their exact scale, and timestamps a time and no zone but UTC. */
bool dw_value_is_portable(dw_str text, const dw_type *type);

/* Reads one bound of a file's statistics, given as JSON text: a number, or a string with its
 * quotes. A decoded string is in `json` or in `arena`. False for null, and for what is no value
 * of the type. */
bool dw_value_parse_json(dw_str json, const dw_type *type, dw_arena *arena, dw_value *out);

/* Negative, zero or positive, in Spark's order: NaN is highest, and -0.0 equals 0.0. Both must be
 * integral or decimal (at any scale), both floating, both timestamps, or of one kind. */
int dw_value_compare(const dw_value *a, const dw_value *b);

/* The same value in another type, as a data file's is read: 0.1f becomes 0.10000000149011612.
 * False if that type cannot hold it exactly. `out` may be `value`. */
bool dw_value_widen(const dw_value *value, const dw_type *type, dw_value *out);

/* Appends the partition string that every reader parses: `1.50`, `2024-03-01 00:00:00`, and for a
 * timestamp with a zone `2024-03-01T00:00:00.000000Z`. */
void dw_value_print(dw_buf *out, const dw_value *value);

/* Appends a statistics bound as JSON, losing nothing: a float has the shortest digits that read
 * back as that float, and a timestamp has microseconds if it needs them. NaN and the infinities
 * are strings, as Spark writes them. */
void dw_value_print_json(dw_buf *out, const dw_value *value);
