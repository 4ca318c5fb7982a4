/* Where the log must be cut so that no kept version has type history. */
#pragma once

#include "dw/log.h"

typedef struct {
    int64_t version;    /* the oldest to keep; 0 if nothing has to go */
    int64_t written_ms; /* when the last log file up to that version was written */
} dw_cutoff;

/* For a table whose `metadata`, that of `version`, has no history. It cuts no more than it must. */
dw_code dw_cutoff_find(dw_store *store, int64_t version, const dw_metadata *metadata,
                       dw_cutoff *out, dw_error *err) DW_CHECKED;
