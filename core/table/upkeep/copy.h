/* Writes the widened copy of one data file. */
#pragma once

#include "upkeep/meter.h"
#include "upkeep/step.h"

/* Whether a failure lies with one file, so that work on the others can go on. */
bool dw_spares_other_files(dw_code code);

/* How many files to copy at once, memory allowing. Fewer files share as many threads. */
size_t dw_copy_threads(void);

/* Writes a durable copy of `source` in the shape's types, and appends its path, as the log would
 * hold it, to the empty *path. It writes nothing, and leaves *path empty, if no column is narrow.
 * Unless the store fails, `meter` advances by the whole file whatever becomes of it. */
dw_code dw_copy_write(dw_store *store, const dw_shape *shape, const dw_file_action *source,
                      dw_meter *meter, dw_buf *path, dw_error *err) DW_CHECKED;

/* Deletes a copy that certainly was not committed. One that stays is left for VACUUM. */
void dw_copy_discard(dw_store *store, dw_str path);
