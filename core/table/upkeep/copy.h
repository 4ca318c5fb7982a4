/* The widened copy of one data file: writing it, and telling it from any other file.
 *
 * A copy lies beside its source as part-UUID-SOURCE-ROWS.parquet, where SOURCE is a hash of the
 * source's key and size, and ROWS one of the row ids that it stores. So whoever commits it can tell
 * what it stands for without trusting whoever wrote it. */
#pragma once

#include "dw/parquet.h"
#include "meter.h"
#include "step.h"

/* Whether a failure lies with one file, so that work on the others can go on. */
bool dw_is_file_fault(dw_code code);

/* How many files to copy at once, memory allowing. Fewer files share as many threads. */
size_t dw_copy_threads(void);

/* Writes a durable copy of `source` in the shape's types, and appends its path, as the log would
 * hold it, to the empty *path. It writes nothing, and leaves *path empty, if no column is narrow.
 * Unless the store fails, `meter` advances by the whole file whatever becomes of it. */
dw_code dw_copy_write(dw_store *store, const dw_shape *shape, const dw_file_action *source,
                      dw_meter *meter, dw_buf *path, dw_error *err) DW_CHECKED;

/* Deletes a copy that certainly was not committed. One that stays is left for VACUUM. */
void dw_copy_discard(dw_store *store, dw_str path);

typedef enum {
    DW_COPY_FOREIGN, /* not written from this source */
    DW_COPY_STALE,   /* it lacks the row ids that the source has now */
    DW_COPY_CURRENT,
} dw_lineage;
dw_lineage dw_copy_lineage(dw_store *store, const dw_shape *shape, const dw_file_action *source,
                           dw_str path);

/* DW_CORRUPT unless the footers show that the copy has the source's rows and columns. */
dw_code dw_copy_compare(const dw_shape *shape, const dw_file_action *source,
                        const dw_parquet_footer *original, const dw_parquet_footer *copy,
                        dw_error *err) DW_CHECKED;

bool dw_shape_tracks_rows(const dw_shape *shape);
