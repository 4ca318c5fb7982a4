#include "engine/deletions.h"

#include "dw/deletion_vector.h"
#include "dw/limits.h"
#include "dw/report.h"
#include "dw/system.h"
#include "evidence/each_file.h"

#include <inttypes.h>

typedef struct {
    dw_store *store;
    const dw_snapshot *base;
    const dw_commit *commit;
    dw_vacuum_mark vacuum;
} vacuum_check;

static dw_code check_key(const vacuum_check *check, const char *key, int64_t cutoff_ms,
                         dw_report *report, dw_error *err)
{
    dw_file_info info;
    dw_code code = check->store->ops->stat(check->store, key, &info, err);
    if (code == DW_NOT_FOUND) {
        dw_raise_with_hint(report, DW_RULE_FILE_MISSING, NULL,
                           "Write the file again. Give vacuum a retention that is longer than any "
                           "writer takes from writing a file to committing it.",
                           "%s does not exist any more; a vacuum has just run", key);
        return DW_OK;
    }
    if (code != DW_OK || !check->vacuum.is_open || info.modified_ms > cutoff_ms)
        return code;
    dw_error_set(err, DW_ERR_VACUUM_UNDER_WAY, "a vacuum is under way, and may delete %s", key);
    return dw_error_hint(err, "Try again when it has ended. If it died, run `deltawarden vacuum`.");
}

static dw_code check_file(void *context, size_t index, dw_report *report, dw_error *err)
{
    const vacuum_check *check = context;
    const dw_file_actions *adds = &check->commit->adds;
    const dw_file_action *file =
        index < adds->count ? &adds->items[index] : &check->commit->cdcs.items[index - adds->count];
    dw_cleanup(dw_buf_free) dw_buf key = {0}, vector_key = {0};

    bool returns = dw_str_is(check->commit->operation, "RESTORE") ||
                   dw_snapshot_find_tombstone(check->base, file->path, NULL);
    int64_t cutoff_ms = returns ? check->vacuum.cutoff_ms : check->vacuum.unlogged_cutoff_ms;
    /* With the usual retention, new files are far too young to need a request. While files are
     * being deleted, the action's word for that is not enough. */
    bool is_young = file->timestamp_ms - (dw_int128)DW_CLOCK_TOLERANCE_MS > cutoff_ms;
    if (dw_snapshot_has_file(check->base, file) || (is_young && !check->vacuum.is_open))
        return DW_OK;
    if (!dw_snapshot_find_file(check->base, file->path, NULL) &&
        dw_path_to_key(check->store, file->path, &key))
        DW_TRY(check_key(check, dw_buf_cstr(&key), cutoff_ms, report, err));
    /* A file that is written anew may take over a live vector, which no vacuum deletes. */
    if (file->data_change && file->vector && file->vector->storage_type != 'i' &&
        dw_deletion_vector_key(check->store, file->vector, &vector_key))
        return check_key(check, dw_buf_cstr(&vector_key), cutoff_ms, report, err);
    return DW_OK;
}

dw_code dw_check_against_vacuum(dw_store *store, const dw_snapshot *base, const dw_commit *commit,
                                dw_findings *findings, dw_error *err)
{
    vacuum_check check = {
        .store = store, .base = base, .commit = commit, .vacuum = dw_snapshot_vacuum(base)};
    if (check.vacuum.noted_ms < dw_now_ms() - DW_VACUUM_LEASE_MS)
        return DW_OK;
    dw_report report = {.findings = findings, .version = dw_snapshot_version(base) + 1};
    size_t count = commit->adds.count + commit->cdcs.count;
    DW_TRY(dw_check_each(store, count, check_file, &check, &report, err));
    dw_report_finish(&report);
    return DW_OK;
}

/* No writer falls an hour behind unnoticed, so a longer retention is not worth a round trip. */
static bool is_worth_a_look(const dw_snapshot *base)
{
    return dw_snapshot_log(base)->store->capabilities.has_cheap_reads ||
           dw_property_interval_ms(dw_snapshot_metadata(base), DW_LOG_RETENTION_PROPERTY,
                                   DW_DEFAULT_LOG_RETENTION_MS) < DW_HOUR_MS;
}

/* Commits expire from the oldest on, and only below a checkpoint. If our commit was in time, and
 * overtaken in these moments, it is in that checkpoint and is due to be deleted too. */
dw_code dw_check_against_expiry(const dw_snapshot *base, dw_error *err)
{
    const dw_log *log = dw_snapshot_log(base);
    int64_t version = dw_snapshot_version(base) + 1;
    dw_cleanup(dw_log_listing_free) dw_log_listing later = {0};
    dw_file_info info;

    if (version == 0 || !is_worth_a_look(base) ||
        dw_log_stat(log, version - 1, &info, err) != DW_NOT_FOUND)
        return DW_OK;
    if (dw_log_list(log, version + 1, false, &later, err) == DW_OK) {
        if (later.checkpoints.count == 0)
            return DW_OK;
        dw_log_remove_expired(log, version);
    }
    dw_error_set(err, DW_ERR_OUTCOME_UNKNOWN,
                 "the log was expired past version %" PRId64
                 " while that was being written, so the commit may not count",
                 version);
    return dw_error_hint(err, "Send the request again, which is safe if it has a txn or an "
                              "idempotency key, or appends files that lie inside the table. Keep "
                              "the log for longer while writers run.");
}
