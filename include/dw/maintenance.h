/* Maintenance: the operations that keep a table healthy, or put it right.
 * Calls and outcomes are as in dw/table.h. */
#pragma once

#include "dw/table.h"

typedef struct {
    const char *step; /* a literal, such as "reading footers" or "rewriting" */
    int64_t files_done, files_total;
    int64_t bytes_done, bytes_total;
} dw_progress;

/* `report` may be called from any thread, one call at a time. It returns false to cancel, which
 * ends the operation with DW_CANCELLED and keeps what was committed. NULL means no reports. */
typedef struct {
    void *context;
    bool (*report)(void *context, const dw_progress *progress);
} dw_monitor;

dw_code dw_table_prune(dw_table *table, const dw_call *call, dw_outcome *out, dw_error *err)
    DW_CHECKED;
dw_code dw_table_repair(dw_table *table, const dw_call *call, dw_outcome *out, dw_error *err)
    DW_CHECKED;

/* dw_table_repair(), after removing the live files that the store says are absent. */
dw_code dw_table_repair_missing_files(dw_table *table, const dw_call *call, dw_outcome *out,
                                      dw_error *err) DW_CHECKED;

typedef struct {
    int64_t target_size;          /* 0 for the table's own */
    const dw_property *partition; /* only files with all of these values; NULL stands for null */
    size_t partition_count;
    bool is_routine; /* it runs again soon, so a file is not rewritten for a small gain */
} dw_compact_request;

/* Merges small files. One that must stay as it is gets a warning, and is no failure. */
dw_code dw_table_compact(dw_table *table, const dw_call *call, const dw_compact_request *request,
                         const dw_monitor *monitor, dw_outcome *out, dw_error *err) DW_CHECKED;

/* The live files below half of the table's target size. It reads none of them. */
dw_code dw_table_count_small_files(dw_table *table, int64_t *out, dw_error *err) DW_CHECKED;

/* How long to keep what only older versions need. */
typedef struct {
    int64_t retain_ms; /* -1 for the table's own retention */
    bool force;        /* allows a shorter one */
} dw_retention;

/* These two delete: data files, and log files. Neither holds up commits. */
dw_code dw_table_vacuum(dw_table *table, const dw_call *call, const dw_retention *retention,
                        const dw_monitor *monitor, dw_outcome *out, dw_error *err) DW_CHECKED;
dw_code dw_table_expire_log(dw_table *table, const dw_call *call, const dw_retention *retention,
                            const dw_monitor *monitor, dw_outcome *out, dw_error *err) DW_CHECKED;

/* Commits the files, the schema and the properties of `version` again. */
dw_code dw_table_restore(dw_table *table, const dw_call *call, int64_t version, dw_outcome *out,
                         dw_error *err) DW_CHECKED;

/* Does not hold up commits. */
dw_code dw_table_checkpoint(dw_table *table, const dw_call *call, dw_outcome *out, dw_error *err)
    DW_CHECKED;

/* The live files that are narrower than the schema, by footer. A footer is read again only after
 * the columns change, and a table without history costs nothing. */
typedef struct {
    int64_t files, bytes;
    bool prunable; /* dw_table_prune() would remove some history */
} dw_backlog;
dw_code dw_table_backlog(dw_table *table, dw_backlog *out, dw_error *err) DW_CHECKED;

dw_code dw_table_rewrite(dw_table *table, const dw_call *call, bool prune,
                         const dw_monitor *monitor, dw_outcome *out, dw_error *err) DW_CHECKED;
/* The same, and it also rewrites the files that are not portable. */
dw_code dw_table_conform(dw_table *table, const dw_call *call, bool prune,
                         const dw_monitor *monitor, dw_outcome *out, dw_error *err) DW_CHECKED;

/* The steps of a rewrite, for many machines. Plan appends up to `units` JSON lines, balanced by
 * bytes. Work takes some of those lines, writes files, commits nothing, and appends result lines.
 * Finish takes result lines, repeated or not, checks their footers and commits. */
dw_code dw_table_rewrite_plan(dw_table *table, size_t units, dw_buf *out, dw_error *err) DW_CHECKED;
dw_code dw_table_rewrite_work(dw_table *table, dw_str units, const dw_monitor *monitor, dw_buf *out,
                              dw_error *err) DW_CHECKED;
dw_code dw_table_rewrite_finish(dw_table *table, const dw_call *call, dw_str results, bool prune,
                                dw_outcome *out, dw_error *err) DW_CHECKED;

/* Converts the files beside the live table, and swaps them and the schema in one commit. Any code
 * but DW_OK and DW_UNKNOWN means that the table is as it was. */
dw_code dw_table_retype(dw_table *table, const dw_call *call, const dw_retype_request *request,
                        const dw_monitor *monitor, dw_outcome *out, dw_error *err) DW_CHECKED;

/* Its steps for many machines, as those of a rewrite. The lines name the changes. Finish converts
 * whatever the results lack. */
dw_code dw_table_retype_plan(dw_table *table, const dw_retype_request *request, size_t units,
                             dw_buf *lines, dw_outcome *out, dw_error *err) DW_CHECKED;
dw_code dw_table_retype_work(dw_table *table, dw_str units, const dw_monitor *monitor, dw_buf *out,
                             dw_error *err) DW_CHECKED;
dw_code dw_table_retype_finish(dw_table *table, const dw_call *call, dw_str results,
                               const dw_monitor *monitor, dw_outcome *out, dw_error *err)
    DW_CHECKED;

typedef struct {
    bool truncate_history;
    int64_t retain_ms; /* -1 for the default */
} dw_drop_request;
dw_code dw_table_drop_feature(dw_table *table, const dw_call *call, const dw_drop_request *request,
                              const dw_monitor *monitor, dw_outcome *out, dw_error *err) DW_CHECKED;
