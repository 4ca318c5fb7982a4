/* Prints fields of a checkpoint's current row as the JSON that a commit would hold. */
#pragma once

#include "checkpoint_read/rows.h"
#include "dw/schema.h"

/* Appends a field, leaving out members that are null. False, with nothing appended, if it is null
 * itself or `field` is NULL. */
bool dw_row_print(dw_rows *rows, const dw_parquet_field *field, dw_buf *out);

/* The same for `stats_parsed`. Each bound is printed as the value that its stored type says it is,
 * or is left out, so no later change of type can reinterpret it. `schema` is the checkpoint's own.
 * With `exact_floats`, 0.1f is 0.10000000149011612, which is right for a double column too. */
bool dw_row_print_stats(dw_rows *rows, const dw_parquet_field *field, const dw_schema *schema,
                        bool exact_floats, dw_buf *out);
