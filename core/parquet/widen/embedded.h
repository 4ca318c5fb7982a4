/* The copies of the schema that writers put in a footer's metadata. Readers prefer them to the
 * Parquet schema, so a stale one would undo a widening, and a missing one changes how other
 * columns read: time zones, large strings, durations, user-defined types. */
#pragma once

#include "plan.h"

/* Brings a metadata entry up to date, using `space` for its new value. False if it must go. */
bool dw_embedded_update(const dw_rewrite_plan *plan, dw_parquet_pair *pair, dw_buf *space);

bool dw_embedded_describes_types(dw_str key);

/* Each appends the schema as the plan leaves it. False if it does not match the file. */
bool dw_spark_schema_update(const dw_rewrite_plan *plan, dw_str json, dw_buf *out);
bool dw_arrow_schema_update(const dw_rewrite_plan *plan, dw_str base64, dw_buf *out);
