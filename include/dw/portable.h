/* The one definition of a portable file: one that Spark, DuckDB, delta-rs and Polars all read right
 * as a file of its table. docs/portable-files.md describes it. Whether the file's types fit the
 * table is another question, for dw/gate_file.h. */
#pragma once

#include "dw/file_schema.h"
#include "dw/measure.h"
#include "dw/report.h"

typedef enum {
    DW_FLAW_SPELLING,
    DW_FLAW_ROW_COUNT,
    DW_FLAW_FOOTER,
    DW_FLAW_FILE_NAME,
    DW_FLAW_LIST,
    DW_FLAW_MAP_KEY,
    DW_FLAW_CODEC,
    DW_FLAW_ENCODING,
    DW_FLAW_ARROW_TYPE,
    DW_FLAW_OPTIONAL_MEMBER, /* shows only in the levels */
    /* From here on, the leaf must be stored as its Delta type. */
    DW_FLAW_ANNOTATION,
    DW_FLAW_UNSIGNED,
    DW_FLAW_SHORT_DECIMAL,
    DW_FLAW_HIDDEN_NAN, /* this and the next show only once the leaf is measured */
    DW_FLAW_FAR_INT96,
    DW_FLAW_KINDS
} dw_flaw_kind;

typedef struct {
    dw_flaw_kind kind;
    const dw_file_column *column; /* NULL for the file as a whole */
    const char *detail;           /* the spelling, codec or the like; may be NULL */
} dw_flaw;

typedef DW_VECTOR(dw_flaw) dw_flaws; /* release with dw_flaws_free() */
void dw_flaws_free(dw_flaws *flaws);

/* Adds what the footer shows. `path` is the file's in the log, or absent if it will get a new one.
 */
void dw_find_flaws(const dw_parquet_footer *footer, const dw_file_match *match,
                   dw_mapping_mode mapping, dw_str path, dw_flaws *out);

/* Whether only its values can tell if a column is portable. The second call reads them if so. */
bool dw_portability_is_in_doubt(const dw_parquet_footer *footer, const dw_file_column *column);
dw_code dw_find_flaws_in_values(dw_reader *file, const dw_parquet_footer *footer,
                                const dw_file_column *column, dw_measures *measures, dw_flaws *out,
                                dw_error *err) DW_CHECKED;
/* The part of that which holds for a group too, and for a leaf whose values will be converted. */
dw_code dw_find_flaws_in_levels(dw_reader *file, const dw_parquet_footer *footer,
                                const dw_file_column *column, dw_flaws *out, dw_error *err)
    DW_CHECKED;

#define DW_CONFORM_HINT "Run `deltawarden rewrite TABLE --conform`."
#define DW_FIXED_HINT "Nothing needs doing: a conformed copy takes the file's place."

/* What becomes of the file, which decides how much its flaws weigh. */
typedef enum {
    DW_FLAWS_FIXED,   /* notes */
    DW_FLAWS_KEPT,    /* warnings */
    DW_FLAWS_OFFERED, /* it can be refused, so errors where values would be lost */
} dw_flaws_fate;

/* Raises file_not_portable once for each kind of flaw, naming the readers. */
void dw_raise_flaws(const dw_flaws *flaws, dw_str file_name, dw_flaws_fate fate, dw_report *report);
