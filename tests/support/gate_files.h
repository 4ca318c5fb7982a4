/* Small tables and data files for tests of the gate. */
#pragma once

#include "dw/gate.h"
#include "parquet_files.h"

/* A table at version 0 with type widening on. `members` is as for schema_of(), and `partition` may
 * be NULL. Release it with dw_snapshot_freep(). */
dw_snapshot *gate_table(const char *members, const char *partition, const dw_property *properties,
                        size_t property_count);

/* Appends the metaData action that widens one column, with its history. */
void gate_print_widening(dw_buf *out, const dw_snapshot *table, const char *path, const char *type);
void gate_apply(dw_snapshot *table, dw_str actions);

/* One optional top-level column of a file. Its values are spelled as in partitions; NULL is null.
 */
typedef struct {
    const char *name, *type;
    const char *values[3];
} gate_column;

/* A file of three rows. Close it with parquet_file_close(). */
parquet_file gate_file(const gate_column *columns, size_t count);
