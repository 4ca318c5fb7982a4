#include "upkeep/cutoff.h"

#include "dw/checkpoint.h"
#include "dw/snapshot.h"

typedef struct {
    int64_t clean_from; /* the first metaData action since the last with history; -1 if none */
    bool saw_history;
} walk;

static dw_code note_metadata(void *context, int64_t version, const dw_commit *commit, dw_error *err)
{
    (void)err;
    walk *seen = context;
    if (commit->metadata && dw_schema_has_history(commit->metadata->schema))
        *seen = (walk){-1, true};
    else if (commit->metadata && seen->clean_from < 0)
        seen->clean_from = version;
    return DW_OK;
}

static dw_code has_history_at(dw_store *store, int64_t version, bool *out, dw_error *err)
{
    dw_cleanup(dw_snapshot_freep) dw_snapshot *snapshot = NULL;
    DW_TRY(dw_snapshot_load(store, version, &snapshot, err));
    *out = dw_schema_has_history(dw_snapshot_metadata(snapshot)->schema);
    return DW_OK;
}

static bool has_files_before(const dw_log_listing *log, int64_t version)
{
    return (log->commits.count > 0 && log->commits.items[0].version < version) ||
           (log->checkpoint_files.count > 0 && log->checkpoint_files.items[0].version < version);
}

static dw_code first_clean_version(dw_store *store, const dw_log_listing *log, int64_t newest,
                                   int64_t *out, dw_error *err)
{
    int64_t earliest = dw_log_earliest(log);
    if (earliest < 0)
        return dw_fail(err, DW_CORRUPT, "log_gap", "no version leads unbroken to the newest");
    walk seen = {.clean_from = -1};
    DW_TRY(has_history_at(store, earliest, &seen.saw_history, err));
    if (earliest < newest)
        DW_TRY(dw_log_each_commit(store, earliest + 1, newest, note_metadata, &seen, err));
    if (seen.saw_history)
        *out = seen.clean_from >= 0 ? seen.clean_from : newest;
    else /* What lies before the earliest version is left from a truncation that stopped. */
        *out = has_files_before(log, earliest) ? earliest : 0;
    return DW_OK;
}

/* File times, as Spark's own clean-up uses; they need not rise with the version. */
static int64_t latest_write(const dw_log_listing *log, int64_t version)
{
    int64_t latest = 0;
    for (size_t i = 0; i < log->commits.count && log->commits.items[i].version <= version; i++)
        if (log->commits.items[i].info.modified_ms > latest)
            latest = log->commits.items[i].info.modified_ms;
    return latest;
}

dw_code dw_cutoff_find(dw_store *store, int64_t version, const dw_metadata *metadata,
                       dw_cutoff *out, dw_error *err)
{
    dw_cleanup(dw_log_listing_free) dw_log_listing log = {0};
    DW_TRY(dw_log_list(store, 0, true, &log, err));
    int64_t cut = 0;
    DW_TRY(first_clean_version(store, &log, version, &cut, err));
    /* The checkpoints of an earlier drop may go only all at once. */
    int64_t protected_before = dw_property_int(metadata, DW_PROTECTION_PROPERTY, 0);
    if (cut > 0 && cut < protected_before && protected_before <= version)
        cut = protected_before;
    *out = (dw_cutoff){cut, latest_write(&log, cut)};
    return DW_OK;
}
