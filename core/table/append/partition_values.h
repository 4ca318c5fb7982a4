/* An appended file's partition values. */
#pragma once

#include "dw/metadata.h"
#include "dw/report.h"
#include "dw/table.h"

typedef struct {
    dw_buf json;    /* the add's `partitionValues`, in the spelling that every reader parses */
    dw_buf folders; /* "day=2024-03-01/", for a copy of the file */
} dw_partition;

/* Takes each value from those given, or else from a `key=value` folder in `path`. One that is
 * missing or is no value of its type is left for the gate to refuse. */
dw_partition dw_partition_of(const dw_metadata *metadata, const dw_protocol *protocol,
                             const char *path, const json_t *given, dw_report *report);
void dw_partition_free(dw_partition *partition);
