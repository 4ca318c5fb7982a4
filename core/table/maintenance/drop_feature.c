/* Drops type widening in Spark's steps. Each looks at the table afresh, and does nothing if its
 * work is done, so a run that stopped anywhere is finished by the next.
 *
 * PROTOCOL.md, "Writer Requirements for Type Widening": the version that removes the feature has
 * neither delta.typeChanges nor delta.enableTypeWidening. plan_downgrade() sees to both. */
#include "dw/checkpoint.h"
#include "dw/report.h"
#include "dw/system.h"
#include "dw/text.h"
#include "rewrite/narrow_files.h"
#include "steps.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

/* If a checkpoint is unreadable, Spark tries the two before it. With three, it never falls back to
 * the commits that use the feature. */
#define BARRIER_CHECKPOINTS 3
#define RETENTION_PROPERTY "delta.dropFeatureTruncateHistory.retentionDuration"
#define DEFAULT_RETENTION_MS ((int64_t)24 * 3600 * 1000)
#define MAX_RETENTION_MS (DEFAULT_RETENTION_MS * 365 * 1000)

typedef struct {
    dw_table *table;
    dw_call call;
    dw_drop_request request;
    const dw_monitor *monitor;
    dw_definition definition;
    int64_t version; /* of `definition` */
    dw_outcome *out;
} dropping;

static void dropping_free(dropping *drop)
{
    dw_definition_free(&drop->definition);
}

static DW_PRINTF(2, 3) void note_step(dropping *drop, const char *format, ...)
{
    dw_cleanup(dw_buf_free) dw_buf text = {0};
    dw_buf_format_args(&text, format);
    dw_text_list_add(&drop->out->steps, dw_buf_str(&text));
}

/* Tells the monitor, which may cancel. */
static dw_code announce(const dropping *drop, const char *step, dw_error *err)
{
    dw_progress_counter counter = DW_PROGRESS_COUNTER(drop->monitor, step, 0, 0);
    return dw_progress_add(&counter, 0, 0, err);
}

static dw_code commit_step(dropping *drop, const char *operation, dw_plan plan, dw_error *err)
{
    dw_cleanup(dw_outcome_free) dw_outcome step = {0};
    dw_code code = dw_table_transact(drop->table, &drop->call, operation, plan, drop, &step, err);
    return dw_outcome_merge(drop->out, &step, code);
}

static dw_code checkpoint_at(dropping *drop, int64_t version, dw_error *err)
{
    dw_checkpoint_result result;
    return dw_table_checkpoint_at(drop->table, version, false, &result, err);
}

static dw_feature_set widening_features(const dw_protocol *protocol)
{
    return (protocol->readers | protocol->writers) & DW_WIDENING_FEATURES;
}

static dw_code plan_unset(void *context, const dw_snapshot *base, dw_draft *draft, dw_error *err)
{
    (void)context, (void)err;
    const dw_metadata *metadata = dw_snapshot_metadata(base);
    if (!dw_property_text(metadata, DW_ENABLE_WIDENING))
        return DW_OK;
    dw_property unset = {DW_ENABLE_WIDENING, NULL};
    dw_metadata_print(&draft->actions, metadata,
                      &(dw_metadata_edit){.properties = &unset, .property_count = 1});
    json_object_set_new(draft->parameters, "properties",
                        json_string("[\"" DW_ENABLE_WIDENING "\"]"));
    json_object_set_new(draft->parameters, "ifExists", json_string("true"));
    return DW_OK;
}

static dw_code rewrite_files(dropping *drop, dw_error *err)
{
    dw_cleanup(dw_outcome_free) dw_outcome step = {0};
    /* A dry run predicts the prune here; a real one prunes after the repair. */
    dw_code code =
        dw_table_rewrite(drop->table, &drop->call, drop->call.dry_run, drop->monitor, &step, err);
    DW_TRY(dw_outcome_merge(drop->out, &step, code));
    int64_t files = drop->out->rewritten_files.value;
    if (files > 0)
        note_step(drop, "rewrite %" PRId64 " file%s (%s)", files, dw_plural(files),
                  dw_format_size(drop->out->rewritten_bytes.value).text);
    return DW_OK;
}

/* Files that needed no rewrite may still have partition strings that lock other readers out. */
static dw_code repair_and_prune(dropping *drop, dw_error *err)
{
    dw_cleanup(dw_outcome_free) dw_outcome step = {0};
    DW_TRY(announce(drop, "pruning", err));
    DW_TRY(
        dw_outcome_merge(drop->out, &step, dw_table_repair(drop->table, &drop->call, &step, err)));
    int64_t files = drop->out->repaired_files.value;
    if (files > 0)
        note_step(drop, "repair the log entries of %" PRId64 " file%s", files, dw_plural(files));
    return dw_outcome_merge(drop->out, &step, dw_table_prune(drop->table, &drop->call, &step, err));
}

static dw_code remove_traces(dropping *drop, dw_error *err)
{
    if (dw_property_text(drop->definition.metadata, DW_ENABLE_WIDENING))
        note_step(drop, "unset " DW_ENABLE_WIDENING);
    DW_TRY(commit_step(drop, "UNSET TBLPROPERTIES", plan_unset, err));
    DW_TRY(rewrite_files(drop, err));
    if (!drop->call.dry_run)
        DW_TRY(repair_and_prune(drop, err));
    size_t columns = drop->out->pruned_columns.items.entries.count;
    if (columns > 0)
        note_step(drop, "prune the history of %zu column%s", columns, dw_plural((int64_t)columns));
    return dw_definition_for_writing(drop->table, &drop->definition, &drop->version, err);
}

static dw_code require_no_traces(dw_table *table, const dw_snapshot *base, dw_error *err)
{
    const dw_metadata *metadata = dw_snapshot_metadata(base);
    dw_cleanup(dw_narrow_files_free) dw_narrow_files narrow = {0};
    const char *change = NULL;
    if (dw_property_bool(metadata, DW_ENABLE_WIDENING, false))
        change = "turned type widening on again";
    else if (dw_schema_has_type_history(metadata->schema))
        change = "left a column that still needs its history";
    else
        DW_TRY(dw_narrow_files_find_in(table, base, &narrow, err));
    if (narrow.files.entries.count > 0 || narrow.unreadable.entries.count > 0)
        change = "added a file that is narrow or unreadable";
    if (!change)
        return DW_OK;
    dw_error_set(err, DW_ERR_FEATURE_IN_USE, "during the drop, another writer %s", change);
    return dw_error_hint(err, "stop whatever writes the old types, and run drop-feature again");
}

static dw_code visit_for_traces(void *table, const dw_snapshot *snapshot, dw_error *err)
{
    return require_no_traces(table, snapshot, err);
}

static dw_code plan_barrier(void *context, const dw_snapshot *base, dw_draft *draft, dw_error *err)
{
    const dropping *drop = context;
    draft->commit_if_empty = true;
    return require_no_traces(drop->table, base, err);
}

/* A client without the feature starts from one of these, so it reads no commit that uses it. */
static dw_code write_barrier_checkpoints(dropping *drop, dw_error *err)
{
    note_step(drop, "write %d empty commits, each with a checkpoint", BARRIER_CHECKPOINTS);
    for (int i = 0; i < BARRIER_CHECKPOINTS && !drop->call.dry_run; i++) {
        DW_TRY(announce(drop, "writing checkpoints", err));
        DW_TRY(commit_step(drop, "Empty Commit", plan_barrier, err));
        DW_TRY(checkpoint_at(drop, drop->out->version, err));
    }
    return DW_OK;
}

/* Where the log must be cut so that no kept version has type history. */
typedef struct {
    int64_t version;    /* the oldest to keep; 0 if nothing has to go */
    int64_t written_ms; /* when the last log file up to that version was written */
} log_cutoff;

typedef struct {
    int64_t clean_from; /* the first metaData action since the last with history; -1 if none */
    bool saw_history;
} walk;

static dw_code note_metadata(void *context, int64_t version, const dw_commit *commit, dw_error *err)
{
    (void)err;
    walk *seen = context;
    if (commit->metadata && dw_schema_has_type_history(commit->metadata->schema))
        *seen = (walk){.clean_from = -1, .saw_history = true};
    else if (commit->metadata && seen->clean_from < 0)
        seen->clean_from = version;
    return DW_OK;
}

static dw_code has_history_at(const dw_log *log, int64_t version, bool *out, dw_error *err)
{
    dw_cleanup(dw_snapshot_freep) dw_snapshot *snapshot = NULL;
    DW_TRY(dw_snapshot_load(log, version, &snapshot, err));
    *out = dw_schema_has_type_history(dw_snapshot_metadata(snapshot)->schema);
    return DW_OK;
}

static bool has_files_before(const dw_log_listing *listing, int64_t version)
{
    return (listing->commits.count > 0 && listing->commits.items[0].version < version) ||
           (listing->checkpoint_files.count > 0 &&
            listing->checkpoint_files.items[0].version < version);
}

static dw_code first_clean_version(const dw_log *log, const dw_log_listing *listing, int64_t newest,
                                   int64_t *out, dw_error *err)
{
    int64_t earliest = dw_log_earliest(listing);
    if (earliest < 0)
        return dw_fail(err, DW_ERR_LOG_GAP, "no version leads unbroken to the newest");
    walk seen = {.clean_from = -1};
    DW_TRY(has_history_at(log, earliest, &seen.saw_history, err));
    if (earliest < newest)
        DW_TRY(dw_log_each_commit(log, earliest + 1, newest, note_metadata, &seen, err));
    if (seen.saw_history)
        *out = seen.clean_from >= 0 ? seen.clean_from : newest;
    else /* What lies before the earliest version is left from a truncation that stopped. */
        *out = has_files_before(listing, earliest) ? earliest : 0;
    return DW_OK;
}

/* File times, as Spark's own clean-up uses; they need not rise with the version. */
static int64_t latest_write(const dw_log_listing *listing, int64_t version)
{
    int64_t latest = 0;
    for (size_t i = 0; i < listing->commits.count && listing->commits.items[i].version <= version;
         i++)
        if (listing->commits.items[i].info.modified_ms > latest)
            latest = listing->commits.items[i].info.modified_ms;
    return latest;
}

/* For a table whose `metadata`, that of `version`, has no type history. It cuts no more than it
 * must. */
static dw_code find_cutoff(const dw_log *log, int64_t version, const dw_metadata *metadata,
                           log_cutoff *out, dw_error *err)
{
    dw_cleanup(dw_log_listing_free) dw_log_listing listing = {0};
    DW_TRY(dw_log_list(log, 0, true, &listing, err));
    int64_t cut = 0;
    DW_TRY(first_clean_version(log, &listing, version, &cut, err));
    /* The checkpoint protection RFC, "Writer Requirements for Checkpoint Protection": the log
     * before the boundary of an earlier drop may be deleted only all at once. */
    int64_t protected_before = dw_property_int(metadata, DW_PROTECTION_PROPERTY, 0);
    if (cut > 0 && cut < protected_before && protected_before <= version)
        cut = protected_before;
    *out = (log_cutoff){.version = cut, .written_ms = latest_write(&listing, cut)};
    return DW_OK;
}

typedef struct {
    char text[32];
} time_text;

static time_text format_time(int64_t ms)
{
    time_t seconds = (time_t)((ms + 999) / 1000);
    struct tm parts;
    time_text out = {""};
    if (gmtime_r(&seconds, &parts))
        (void)strftime(out.text, sizeof out.text, "%Y-%m-%dT%H:%M:%SZ", &parts);
    return out;
}

static int64_t retention_ms(const dropping *drop)
{
    int64_t ms = drop->request.retain_ms;
    if (ms < 0)
        ms = dw_property_interval_ms(drop->definition.metadata, RETENTION_PROPERTY,
                                     DEFAULT_RETENTION_MS);
    return ms < 0 ? DEFAULT_RETENTION_MS : ms < MAX_RETENTION_MS ? ms : MAX_RETENTION_MS;
}

static dw_code too_early(const dw_truncation *plan, int64_t due_ms, dw_error *err)
{
    dw_error_set(err, DW_ERR_RETENTION_NOT_PASSED,
                 "the files are rewritten and the history is pruned, but the %zu log files (%s) "
                 "before version %" PRId64
                 " are too recent to delete: a running writer may need them",
                 plan->files.count, dw_format_size(plan->bytes).text, plan->oldest_kept);
    return dw_error_hint(err,
                         "run this again after %s, or finish now by leaving out "
                         "--truncate-history",
                         format_time(due_ms).text);
}

static dw_code delete_before(dropping *drop, int64_t version, dw_truncation *plan, dw_error *err)
{
    const dw_log *log = dw_table_log(drop->table);
    DW_TRY(announce(drop, "truncating history", err));
    DW_TRY(checkpoint_at(drop, version, err));
    dw_truncation_free(plan);
    DW_TRY(dw_truncation_plan(log, version, false, plan, err));
    if (plan->oldest_kept != version)
        return dw_fail(err, DW_ERR_CHECKPOINT_UNREADABLE,
                       "the log cannot be cut at the checkpoint of version %" PRId64, version);
    return dw_truncation_run(log, plan, NULL, NULL, err);
}

static dw_code truncate_history(dropping *drop, dw_error *err)
{
    const dw_log *log = dw_table_log(drop->table);
    /* Only in a dry run is there history still; then all of the present log would go. */
    log_cutoff cutoff = {.version = drop->version + 1, .written_ms = dw_now_ms()};
    if (!drop->call.dry_run)
        DW_TRY(dw_table_inspect(drop->table, visit_for_traces, drop->table, err));
    if (!dw_schema_has_type_history(drop->definition.metadata->schema))
        DW_TRY(find_cutoff(log, drop->version, drop->definition.metadata, &cutoff, err));
    drop->out->deleted_log_files = DW_FIGURE(0);
    drop->out->deleted_log_bytes = DW_FIGURE(0);
    if (cutoff.version == 0)
        return DW_OK;

    dw_cleanup(dw_truncation_free) dw_truncation plan = {0};
    DW_TRY(dw_truncation_plan(log, cutoff.version, true, &plan, err));
    int64_t retention = retention_ms(drop);
    int64_t due_ms = cutoff.written_ms + retention;
    if (retention > 0 && due_ms > dw_now_ms()) {
        if (!drop->call.dry_run)
            return too_early(&plan, due_ms, err);
        (void)snprintf(drop->out->come_back_at, sizeof drop->out->come_back_at, "%s",
                       format_time(due_ms).text);
        note_step(drop, "stop, to be run again after %s", format_time(due_ms).text);
    }
    if (!drop->call.dry_run)
        DW_TRY(delete_before(drop, cutoff.version, &plan, err));
    note_step(drop, "delete the %zu log files (%s) before version %" PRId64, plan.files.count,
              dw_format_size(plan.bytes).text, cutoff.version);
    drop->out->deleted_log_files = DW_FIGURE(plan.files.count);
    drop->out->deleted_log_bytes = DW_FIGURE(plan.bytes);
    drop->out->oldest_kept_version = DW_FIGURE(cutoff.version);
    return DW_OK;
}

static const dw_protocol *downgraded(const dropping *drop, const dw_protocol *protocol)
{
    dw_feature_set added =
        drop->request.truncate_history ? 0 : DW_FEATURE_BIT(DW_FEATURE_CHECKPOINT_PROTECTION);
    dw_cleanup(dw_protocol_releasep) const dw_protocol *with = dw_protocol_with(protocol, added);
    return dw_protocol_without(with, DW_WIDENING_FEATURES);
}

static dw_code plan_downgrade(void *context, const dw_snapshot *base, dw_draft *draft,
                              dw_error *err)
{
    const dropping *drop = context;
    dw_feature_set features = widening_features(dw_snapshot_protocol(base));
    if (!features)
        return DW_OK;
    DW_TRY(require_no_traces(drop->table, base, err));
    dw_cleanup(dw_protocol_releasep) const dw_protocol *protocol =
        downgraded(drop, dw_snapshot_protocol(base));
    dw_protocol_print(&draft->actions, protocol);
    const dw_metadata *metadata = dw_snapshot_metadata(base);
    char version[24];
    (void)snprintf(version, sizeof version, "%" PRId64, dw_snapshot_version(base) + 1);
    dw_property properties[2];
    dw_metadata_edit edit = {.properties = properties};
    if (dw_property_text(metadata, DW_ENABLE_WIDENING)) /* set to false since it was unset */
        properties[edit.property_count++] = (dw_property){DW_ENABLE_WIDENING, NULL};
    if (!drop->request.truncate_history)
        properties[edit.property_count++] = (dw_property){DW_PROTECTION_PROPERTY, version};
    if (edit.property_count > 0)
        dw_metadata_print(&draft->actions, metadata, &edit);
    draft->live_files_checked = true;
    json_object_set_new(
        draft->parameters, "featureName",
        json_string(dw_feature_describe((dw_feature)__builtin_ctzll(features))->name));
    json_object_set_new(draft->parameters, "truncateHistory",
                        json_string(drop->request.truncate_history ? "true" : "false"));
    return DW_OK;
}

static dw_code downgrade(dropping *drop, dw_error *err)
{
    dw_cleanup(dw_protocol_releasep) const dw_protocol *after =
        downgraded(drop, drop->definition.protocol);
    note_step(drop, "downgrade the protocol to (%" PRId64 ",%" PRId64 ")%s, and checkpoint",
              after->reader_version, after->writer_version,
              drop->request.truncate_history ? "" : " with checkpointProtection");
    if (drop->call.dry_run) {
        dw_definition last = {.metadata = drop->definition.metadata,
                              .protocol = drop->definition.protocol};
        if (drop->out->after.metadata)
            last.metadata = drop->out->after.metadata;
        else
            dw_definition_keep(&drop->out->before, last);
        last.protocol = after;
        dw_definition_keep(&drop->out->after, last);
        return DW_OK;
    }
    DW_TRY(announce(drop, "downgrading", err));
    DW_TRY(commit_step(drop, "DROP FEATURE", plan_downgrade, err));
    if (checkpoint_at(drop, drop->out->version, err) != DW_OK)
        return dw_error_context(err, "the feature is dropped, but its last checkpoint failed");
    return DW_OK;
}

/* The feature is gone, but the run that dropped it may have stopped before its last checkpoint. */
static dw_code finish_earlier_drop(dropping *drop, dw_error *err)
{
    DW_TRY(dw_table_make_durable(drop->table, &drop->call, err));
    int64_t boundary = dw_property_int(drop->definition.metadata, DW_PROTECTION_PROPERTY, -1);
    if (boundary < 0 || boundary > drop->version)
        return DW_OK;
    dw_cleanup(dw_log_listing_free) dw_log_listing listing = {0};
    DW_TRY(dw_log_list(dw_table_log(drop->table), boundary, false, &listing, err));
    if (listing.checkpoints.count > 0)
        return DW_OK;
    note_step(drop, "write the checkpoint of version %" PRId64, boundary);
    return drop->call.dry_run ? DW_OK : checkpoint_at(drop, boundary, err);
}

static void note_effects(const dropping *drop)
{
    dw_report report = {.findings = &drop->out->findings, .version = -1};
    dw_raise_with_hint(
        &report, DW_RULE_STREAMS_INTERRUPTED, NULL,
        "Let Spark's streams pass the last change of type before the drop. One that "
        "has not must start over with a new checkpoint location.",
        "after the drop, a Spark stream without schema tracking cannot restart if it "
        "is behind a change of type; one with schema tracking stops at the drop");
    if (drop->request.truncate_history && dw_has_change_feed(&drop->definition))
        dw_raise_with_hint(&report, DW_RULE_CHANGE_FEED_INTERRUPTED, NULL,
                           "Read the pending changes first, or leave out --truncate-history.",
                           "the change feed is lost for the versions that the truncation deletes");
}

dw_code dw_table_drop_feature(dw_table *table, const dw_call *call, const dw_drop_request *request,
                              const dw_monitor *monitor, dw_outcome *out, dw_error *err)
{
    DW_TRY(dw_call_require_admin(call, "drop a feature", err));
    DW_TRY(dw_log_check_checkpoint(dw_table_log(table), err));
    dw_cleanup(dropping_free) dropping drop = {.table = table,
                                               .call = dw_call_for_step(call),
                                               .request = *request,
                                               .monitor = monitor,
                                               .out = out};
    DW_TRY(dw_definition_for_writing(table, &drop.definition, &drop.version, err));
    dw_feature_set features = widening_features(drop.definition.protocol);
    dw_outcome_begin(out, drop.version, call->dry_run);
    out->steps.is_set = out->dropped_features.is_set = true;
    for (dw_feature feature = 0; feature < DW_FEATURE_COUNT; feature++)
        if (features & DW_FEATURE_BIT(feature))
            dw_text_list_add(&out->dropped_features, dw_str_of(dw_feature_describe(feature)->name));
    if (!features)
        return finish_earlier_drop(&drop, err);

    note_effects(&drop);
    DW_TRY(remove_traces(&drop, err));
    if (call->dry_run)
        out->version = drop.version;
    DW_TRY(request->truncate_history ? truncate_history(&drop, err)
                                     : write_barrier_checkpoints(&drop, err));
    return downgrade(&drop, err);
}
