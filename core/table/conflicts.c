#include "conflicts.h"

#include "dw/gate.h"

#include <inttypes.h>

static bool changes_data(const dw_file_action *files, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (files[i].data_change)
            return true;
    return false;
}

/* delta-rs leaves `isBlindAppend` out, and its merge may only insert. */
static bool says_it_read(const dw_commit *commit)
{
    dw_str is_blind = dw_json_member(commit->commit_info, "isBlindAppend");
    return dw_str_is(is_blind, "false") ||
           (!dw_str_is(is_blind, "true") && dw_str_is(commit->operation, "MERGE"));
}

static void note_files(dw_read_set *reads, const dw_file_action *files, size_t count)
{
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    for (size_t i = 0; i < count; i++)
        dw_map_put(&reads->files, dw_path_identity(reads->log->store, files[i].path, &key), NULL);
}

dw_read_set dw_read_set_of(const dw_log *log, const dw_commit *commit)
{
    dw_read_set reads = {
        .log = log,
        .commit = commit,
        .changes_metadata = commit->metadata != NULL,
        .changes_protocol = commit->protocol != NULL,
        .changes_rows =
            changes_data(commit->removes.items, commit->removes.count) ||
            (says_it_read(commit) && changes_data(commit->adds.items, commit->adds.count)),
    };
    dw_str parameters = dw_json_member(commit->commit_info, "operationParameters");
    dw_str predicate = dw_json_member(parameters, "predicate");
    reads.overwrites =
        (commit->metadata && reads.changes_rows && commit->removes.count > 0) ||
        (dw_commit_overwrites(commit) && (!predicate.data || dw_str_is(predicate, "\"[]\"")));
    note_files(&reads, commit->adds.items, commit->adds.count);
    note_files(&reads, commit->removes.items, commit->removes.count);
    for (size_t i = 0; i < commit->txns.count; i++)
        dw_map_put(&reads.apps, commit->txns.items[i].app_id, NULL);
    for (size_t i = 0; i < commit->domains.count; i++)
        if (!dw_str_is(commit->domains.items[i].domain, DW_ROW_TRACKING_DOMAIN))
            dw_map_put(&reads.domains, commit->domains.items[i].domain, NULL);
    return reads;
}

void dw_read_set_free(dw_read_set *reads)
{
    dw_map_free(&reads->files);
    dw_map_free(&reads->apps);
    dw_map_free(&reads->domains);
}

static dw_code conflict(dw_error *err, dw_error_row row, const char *deed, dw_str subject)
{
    dw_error_set(err, row, "%s%.*s", deed, DW_STR_ARG(subject));
    return DW_CONFLICT;
}

static dw_code check_files(const dw_read_set *reads, const dw_file_action *files, size_t count,
                           const char *deed, dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    for (size_t i = 0; i < count; i++)
        if (dw_map_find(&reads->files, dw_path_identity(reads->log->store, files[i].path, &key)))
            return conflict(err, DW_ERR_CONCURRENT_FILE_CHANGE, deed, files[i].path);
    return DW_OK;
}

static dw_code check_names(const dw_read_set *reads, const dw_commit *winner, dw_error *err)
{
    for (size_t i = 0; i < winner->txns.count; i++)
        if (dw_map_find(&reads->apps, winner->txns.items[i].app_id))
            return conflict(err, DW_ERR_CONCURRENT_TRANSACTION, "recorded a transaction of ",
                            winner->txns.items[i].app_id);
    for (size_t i = 0; i < winner->domains.count; i++)
        if (dw_map_find(&reads->domains, winner->domains.items[i].domain))
            return conflict(err, DW_ERR_CONCURRENT_DOMAIN_CHANGE, "changed the domain ",
                            winner->domains.items[i].domain);
    return DW_OK;
}

/* We do not know which rows the job read, so it is taken to have read them all. As in Spark, a
 * blind append counts as later than the job, unless the table asks for serializable commits or the
 * job replaces the table. */
static dw_code check_rows(const dw_read_set *reads, const dw_commit *winner, dw_error *err)
{
    bool added = changes_data(winner->adds.items, winner->adds.count);
    bool blind = winner->removes.count == 0 && !says_it_read(winner);
    if (added && reads->changes_rows && (!blind || reads->serializable))
        return conflict(err, DW_ERR_CONCURRENT_ROW_CHANGE, "wrote rows that the writer did not see",
                        DW_STR(""));
    if (reads->changes_rows && changes_data(winner->removes.items, winner->removes.count))
        return conflict(err, DW_ERR_CONCURRENT_ROW_CHANGE,
                        "deleted rows that the writer may have read", DW_STR(""));
    if (added && reads->overwrites)
        return conflict(err, DW_ERR_TABLE_CHANGED,
                        "added rows that the writer's replacement would leave", DW_STR(""));
    if (added && reads->changes_metadata && reads->vouches_for_rows)
        return conflict(err, DW_ERR_CONCURRENT_ROW_CHANGE,
                        "added rows that the writer did not check against its new rules",
                        DW_STR(""));
    return DW_OK;
}

static dw_code check_definitions(const dw_read_set *reads, const dw_commit *winner, dw_error *err)
{
    if (winner->protocol && reads->changes_protocol)
        return conflict(err, DW_ERR_CONCURRENT_PROTOCOL_CHANGE, "changed the protocol", DW_STR(""));
    if (winner->metadata && reads->changes_metadata)
        return conflict(err, DW_ERR_CONCURRENT_METADATA_CHANGE,
                        "changed the schema or the properties", DW_STR(""));
    if (winner->metadata && reads->vouches_for_rows && reads->commit->adds.count > 0)
        return conflict(err, DW_ERR_CONCURRENT_METADATA_CHANGE,
                        "may have changed the rules that the writer enforced", DW_STR(""));
    return DW_OK;
}

static dw_code find_conflict(const dw_read_set *reads, const dw_commit *winner, dw_error *err)
{
    DW_TRY(check_definitions(reads, winner, err));
    DW_TRY(check_files(reads, winner->removes.items, winner->removes.count, "removed ", err));
    DW_TRY(check_files(reads, winner->adds.items, winner->adds.count, "added ", err));
    DW_TRY(check_names(reads, winner, err));
    return check_rows(reads, winner, err);
}

static dw_code check_winner(void *context, int64_t version, const dw_commit *winner, dw_error *err)
{
    if (find_conflict(context, winner, err) == DW_OK)
        return DW_OK;
    dw_error_set(err, err->row, "version %" PRId64 " came first, and %s", version, err->message);
    return dw_error_hint(err, "Read the table again, and build the commit on its newest version.");
}

dw_code dw_check_conflicts(const dw_read_set *reads, int64_t first, int64_t last, dw_error *err)
{
    dw_code code = dw_log_each_commit(reads->log, first, last, check_winner, (void *)reads, err);
    if (code != DW_CORRUPT || err->row != DW_ERR_LOG_GAP)
        return code;
    dw_error_set(err, DW_ERR_READ_VERSION_EXPIRED,
                 "the commits after version %" PRId64 " are no longer all in the log", first - 1);
    return dw_error_hint(err, "Read the table again, and build the commit on its newest version.");
}
