/* One reading of the configuration, with the command line over it. It never changes: a reload
 * makes another, and requests under way keep the one they began with. */
#pragma once

#include "dw/config.h"
#include "dw/crypto.h"

#include <stdatomic.h>

/* What the command line says. */
typedef struct {
    const char *config_path;   /* NULL for none */
    dw_str config_text;        /* if it has data, it stands for that file */
    const char *listen;        /* NULL to take the configuration's */
    bool dry_run;              /* stores are read-only, and every write is a dry run */
    bool json_log;             /* whatever the configuration says */
    const char *const *tables; /* locations as typed; each is named after its last folder */
    size_t table_count;
} dw_serve_options;

typedef struct {
    dw_config *config;
    dw_digest *token_digests; /* one for each of config->tokens */
    dw_buf certificate, key;  /* NUL-terminated PEM, or empty without TLS */
    atomic_size_t references;
} dw_settings;

/* Logs every problem of the file but the first, which it returns. The caller releases *out. */
dw_code dw_settings_load(const dw_serve_options *options, dw_settings **out, dw_error *err)
    DW_CHECKED;
dw_settings *dw_settings_retain(dw_settings *settings) DW_NONNULL;
void dw_settings_releasep(dw_settings **settings);
