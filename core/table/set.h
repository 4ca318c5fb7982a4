/* What `set` knows about the keys of table properties, for the operations that take them as given.
 */
#pragma once

#include "dw/findings.h"
#include "dw/metadata.h"

/* Warns of each new `delta.` key that nearly spells a known one. `before` is NULL for a new table.
 */
void dw_warn_of_misspelt_keys(const dw_metadata *before, const dw_metadata *after,
                              dw_findings *findings);
