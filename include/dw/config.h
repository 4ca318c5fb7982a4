/* The daemon's configuration. docs/configuration.md describes each key. */
#pragma once

#include "dw/memory.h"
#include "dw/policy.h"
#include "dw/storage.h"

#define DW_DEFAULT_LISTEN "127.0.0.1:7474"

typedef DW_VECTOR(const char *) dw_config_names;

/* A table, or a root: a folder or prefix whose tables are discovered. */
typedef struct {
    const char *name; /* for a root, what goes before each table's name; "" by default */
    const char *uri;  /* a relative path has been resolved against the file's folder */
    dw_policy policy; /* the top-level one, with this entry's keys over it */
    DW_VECTOR(dw_store_setting) settings;
} dw_config_table;

typedef enum {
    DW_ROLE_READ,
    DW_ROLE_APPEND,
    DW_ROLE_EVOLVE,
    DW_ROLE_ADMIN,
} dw_role; /* each may do all that the one before it may */

typedef struct {
    const char *name;
    const char *secret; /* from `token` or `token_file`; never empty */
    dw_role role;
    dw_config_names tables; /* names or fnmatch() patterns; none means all */
} dw_config_token;

typedef enum {
    DW_LOG_FORMAT_TEXT,
    DW_LOG_FORMAT_JSON,
} dw_log_format;

typedef struct {
    int line;        /* from 1; 0 if it concerns the whole file */
    const char *key; /* such as "tables[0].policy.evolve"; "" if none applies */
    const char *message;
    const char *hint; /* "" if there is none */
} dw_config_problem;

/* Empty when zeroed. In order of line. No secret is ever in one. */
typedef struct {
    DW_VECTOR(dw_config_problem) list;
    dw_arena text;
} dw_config_problems;
void dw_config_problems_free(dw_config_problems *problems);

typedef struct {
    const char *listen;
    bool dry_run;
    bool checkpoint; /* write one whenever a table's interval has passed */
    bool spot_check; /* look at each table's files, at the start and from time to time */
    dw_log_format log_format;
    dw_policy policy;
    DW_VECTOR(dw_config_table) tables, roots;
    DW_VECTOR(dw_config_token) tokens;
    dw_config_names allowed_hosts;
    struct {
        const char *certificate, *key; /* paths of readable files; both or neither */
    } tls;
    struct {
        int64_t max_body_bytes, max_connections, idle_timeout_seconds;
    } limits;
    struct {
        double poll_seconds; /* for local tables, in case inotify misses a commit */
        double remote_poll_seconds, remote_max_poll_seconds;
        double discovery_seconds;
    } watch;
    dw_arena text;               /* holds every string above */
    dw_config_problems warnings; /* about secrets that every user can read */
} dw_config;

/* For a caller that may be unable to read some of the files that a configuration names. */
typedef enum {
    DW_CONFIG_WHOLE,
    DW_CONFIG_TABLES_ONLY,         /* skip listen, tokens, tls and allowed_hosts */
    DW_CONFIG_NO_CREDENTIAL_FILES, /* open none, so the result is fit only for a check */
} dw_config_scope;

typedef struct {
    const char *const *setting_names;  /* dw_store_setting_names() */
    bool (*serves_scheme)(dw_str);     /* dw_store_serves_scheme() */
    const char *credentials_directory; /* $CREDENTIALS_DIRECTORY, or NULL */
    const char *listen;                /* overrides the file's, or NULL */
    dw_config_scope scope;
    /* dw_store_check(), or NULL for a caller that goes on to open the stores. */
    dw_code (*check_store)(const char *, const dw_store_options *, dw_error *);
    /* Judges the two files of `tls`; NULL for a caller that goes on to serve with them. */
    dw_code (*check_tls)(const char *certificate, const char *key, dw_error *);
} dw_config_options;

dw_config *dw_config_default(void) DW_NONNULL; /* what an empty file gives */
void dw_config_freep(dw_config **config);

/* Reads the file and those that it names; it touches no table and no socket. On failure, which is
 * always DW_INVALID, `problems` gets every fault, and *err the first as "FILE:LINE: KEY: message".
 * `problems` may be NULL. Release *out with dw_config_freep(). */
dw_code dw_config_load(const char *path, const dw_config_options *options, dw_config **out,
                       dw_config_problems *problems, dw_error *err) DW_CHECKED;
/* The same for a file's bytes. */
dw_code dw_config_parse(dw_str saved, const char *path, const dw_config_options *options,
                        dw_config **out, dw_config_problems *problems, dw_error *err) DW_CHECKED;

typedef struct {
    const char *unix_path; /* inside the parsed text; NULL for TCP */
    char host[256];        /* without brackets */
    uint16_t port;         /* 0 lets the system choose */
    bool is_loopback;      /* a Unix socket, `localhost`, 127.0.0.0/8 or ::1 */
} dw_listen_address;

/* HOST:PORT, [IPV6]:PORT or unix:PATH. It looks up no name. */
dw_code dw_listen_parse(const char *text, dw_listen_address *out, dw_error *err) DW_CHECKED;

/* Fails if `listen` is malformed, or reaches beyond this host while there are no tokens. Loading
 * checks this; call it for a configuration that came from no file. */
dw_code dw_config_check_listen(const dw_config *config, const char *listen, dw_error *err)
    DW_CHECKED;
