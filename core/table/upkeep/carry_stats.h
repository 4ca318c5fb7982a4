/* Statistics for a rewritten file. A footer says less than a writer knew: it has no bounds for
 * INT96 timestamps, and no safe maximum for floats. What the old add said fills those gaps. */
#pragma once

#include "dw/file_schema.h"

/* Appends `fresh`, and whatever it lacks of `old` for the columns that `original`, the match of the
 * old file, shows to have the table's type. Both are statistics as valid JSON objects. */
void dw_carry_stats(dw_buf *out, dw_str fresh, dw_str old, const dw_file_match *original,
                    const dw_schema *schema, dw_mapping_mode mapping);
