/* A table and the operations that commit to it. See also dw/maintenance.h and dw/audit.h.
 *
 * Every function may be called from any thread, and blocks until its answer is durable. Writes to
 * one table take turns; appends that wait together share a commit. */
#pragma once

#include "dw/log.h"
#include "dw/outcome.h"
#include "dw/policy.h"

typedef struct dw_table dw_table;

/* A version that the table has just moved to. Valid only during the callback. */
typedef struct {
    int64_t version;
    int64_t timestamp_ms;
    bool ours;             /* written through this dw_table */
    const char *operation; /* from commitInfo; "" if it names none */
    size_t adds, removes;
    size_t requests; /* how many appends shared it */
    bool changed_metadata;
    const dw_findings *findings; /* the gate's */
} dw_commit_event;

/* Called with the table's turn: they must not call back into it. Either may be NULL. */
typedef struct {
    void *context;
    void (*on_commit)(void *context, const dw_commit_event *event);
    /* A fault of the log itself, such as a gap or an overwritten commit. */
    void (*on_findings)(void *context, const dw_findings *findings);
} dw_table_observer;

/* Takes ownership of `store`, and reads nothing yet. With an observer, other writers' commits go
 * through the gate as they are read. `policy` and `observer` are copied and may be NULL. */
dw_table *dw_table_open(dw_store *store, const dw_policy *policy,
                        const dw_table_observer *observer);
void dw_table_closep(dw_table **table); /* no call may be in flight */
void dw_table_set_policy(dw_table *table, const dw_policy *policy);
dw_store *dw_table_store(const dw_table *table);
const dw_log *dw_table_log(const dw_table *table);

/* Loads the table, or reads the commits made since. When there are none it costs one request. */
dw_code dw_table_refresh(dw_table *table, dw_error *err) DW_CHECKED;

/* Reports an error finding if a recent commit no longer has the bytes that we read or wrote.
 * With `version` -1 it checks the newest few, and looks for commits past a gap. */
dw_code dw_table_verify_log(dw_table *table, int64_t version, dw_error *err) DW_CHECKED;

/* Fails with DW_UNSUPPORTED if the table's own protocol is one that we cannot write. */
dw_code dw_table_check_protocol(dw_table *table, dw_error *err) DW_CHECKED;

/* Says that another writer is trying to commit `version`, as its temporary file shows. If it loses
 * that version to us, our commits leave gaps until it gets through. Never waits. */
void dw_table_note_rival(dw_table *table, int64_t version);

/* What is known without I/O or waiting. */
typedef struct {
    int64_t version; /* -1 until loaded */
    int64_t num_files, size_bytes;
    size_t queued_appends;
    bool has_type_history; /* some column has delta.typeChanges */
    bool checkpoint_due;   /* the table's checkpoint interval has passed */
} dw_table_summary;
dw_table_summary dw_table_summarize(dw_table *table);

typedef struct {
    int64_t version, num_files, size_bytes;
    dw_definition table; /* the caller releases it with dw_definition_free() */
} dw_status;

/* At `version`, or DW_NEWEST. *out must be zeroed. What is odd about the log goes to *warnings. */
dw_code dw_table_status(dw_table *table, int64_t version, dw_status *out, dw_findings *warnings,
                        dw_error *err) DW_CHECKED;

/* Appends to the array `out` an object for each of the last `limit` commits, newest first. */
dw_code dw_table_history(dw_table *table, int64_t limit, json_t *out, dw_error *err) DW_CHECKED;

/* Who asks, and how. The zero value is an anonymous administrator. */
typedef struct {
    const char *caller;          /* goes into commitInfo; may be NULL */
    const char *idempotency_key; /* may be NULL */
    bool append_only;            /* anything but adding rows is DW_FORBIDDEN */
    bool may_evolve;             /* with that, it may also change the schema as `evolve` does */
    bool dry_run;
    bool constraints_enforced; /* the job states that it enforced the table's SQL rules */
} dw_call;

/* Whether `key` is 1 to DW_MAX_KEY_BYTES of UTF-8. A commit also refuses our reserved prefix. */
bool dw_idempotency_key_is_well_formed(dw_str key);

typedef struct {
    dw_str schema_json;    /* a Delta schema or columns as in SQL; absent if `like` is set */
    dw_reader *like;       /* a Parquet file; borrowed */
    const char *like_path; /* where that lies, for its key=value folders; may be NULL */
    const char *const *partition_columns; /* each is COLUMN or COLUMN:TYPE */
    size_t partition_count;
    const char *allowed_files; /* if set, the pattern that any Parquet file there must match */
    bool enable;
} dw_create_request;
dw_code dw_table_create(dw_table *table, const dw_call *call, const dw_create_request *request,
                        dw_outcome *out, dw_error *err) DW_CHECKED;

dw_code dw_table_enable(dw_table *table, const dw_call *call, dw_outcome *out, dw_error *err)
    DW_CHECKED;

typedef struct {
    const dw_property *properties; /* a NULL value unsets one */
    size_t property_count;
    bool raise_protocol; /* add the table features that they need */
} dw_set_request;
dw_code dw_table_set(dw_table *table, const dw_call *call, const dw_set_request *request,
                     dw_outcome *out, dw_error *err) DW_CHECKED;

typedef struct {
    const char *column; /* as in Spark SQL */
    const char *type;   /* as in the log or in SQL */
} dw_column_type;

typedef struct {
    const dw_column_type *changes;
    size_t change_count;
    bool enable;
} dw_widen_request;
dw_code dw_table_widen(dw_table *table, const dw_call *call, const dw_widen_request *request,
                       dw_outcome *out, dw_error *err) DW_CHECKED;

/* For dw_table_retype(), in dw/maintenance.h. */
typedef struct {
    const dw_column_type *changes;
    size_t change_count;
} dw_retype_request;

typedef struct {
    dw_str actions;       /* as saved or sent; only a verbatim commit must be strict JSON lines */
    int64_t read_version; /* what the job saw; -1 for the newest */
    bool verbatim;        /* exactly these bytes at read_version + 1 */
    bool creates;         /* verbatim only: version 0, whatever read_version says */
} dw_commit_request;
dw_code dw_table_commit(dw_table *table, const dw_call *call, const dw_commit_request *request,
                        dw_outcome *out, dw_error *err) DW_CHECKED;

typedef struct {
    const char *path;        /* a key, or an absolute location inside the table */
    dw_reader *source;       /* borrowed. If set, the file is copied in and `path` only names it */
    const json_t *partition; /* {column: text, number or null}; NULL to read key=value folders */
} dw_append_file;

typedef struct {
    const dw_append_file *files;
    size_t file_count;
    bool evolve, upcast, cast;
    const char *txn_app; /* NULL for none */
    int64_t txn_version;
} dw_append_request;
dw_code dw_table_append(dw_table *table, const dw_call *call, const dw_append_request *request,
                        dw_outcome *out, dw_error *err) DW_CHECKED;
