/* The daemon. */
#pragma once

#include "dw/error.h"

#include <stddef.h>

typedef struct {
    const char *config_path;   /* NULL for none */
    const char *listen;        /* NULL to take the configuration's */
    bool dry_run;              /* stores are read-only, and every write is a dry run */
    bool json_log;             /* whatever the configuration says */
    const char *const *tables; /* locations as typed; each is named after its last folder */
    size_t table_count;
} dw_serve_options;

/* Serves until SIGTERM or SIGINT, logging to standard error. Call it before any thread exists,
 * because it blocks those signals, and with SIGPIPE ignored. A failure to start is returned for the
 * caller to print. */
dw_code dw_serve(const dw_serve_options *options, dw_error *err) DW_CHECKED;
