/* Replays a log segment into a snapshot. */
#include "segment/in_order.h"
#include "snapshot/state.h"

typedef struct {
    dw_segment *segment;
    dw_snapshot *snapshot;
    bool with_files;
} replay;

static dw_code keep_row(void *files, dw_action_kind kind, const dw_file_action *file, dw_error *err)
{
    (void)err;
    dw_file_table_put(files, kind, file, true);
    return DW_OK;
}

static dw_code read_unit(void *context, size_t unit, void *slot, dw_error *err)
{
    const dw_segment *segment = ((replay *)context)->segment;
    dw_file_table *files = slot;
    files->store = segment->store;
    dw_file_table_reserve(files, dw_checkpoint_unit_rows(segment->checkpoint, unit));
    return dw_checkpoint_read_unit(segment->checkpoint, unit, DW_READ_REMOVES, keep_row, files,
                                   err);
}

static dw_code merge_unit(void *context, size_t unit, void *slot, dw_error *err)
{
    (void)unit, (void)err;
    dw_file_table_merge(&((replay *)context)->snapshot->files, slot);
    return DW_OK;
}

static void release_unit(void *slot)
{
    dw_file_table_free(slot);
}

static dw_code replay_checkpoint(replay *state, dw_error *err)
{
    dw_segment *segment = state->segment;
    DW_TRY(dw_checkpoint_check_complete(segment->checkpoint, err));
    dw_snapshot_take_state(state->snapshot, dw_checkpoint_head(segment->checkpoint));
    state->snapshot->checkpoint_version = dw_checkpoint_listed(segment->checkpoint)->version;
    if (!state->with_files)
        return DW_OK;
    dw_ordered_work work = {.count = dw_checkpoint_unit_count(segment->checkpoint),
                            .threads = segment->store->parallelism,
                            .slot_size = sizeof(dw_file_table),
                            .context = state,
                            .produce = read_unit,
                            .consume = merge_unit,
                            .release = release_unit};
    dw_code code = dw_run_in_order(&work, err);
    segment->checkpoint_failed = code != DW_OK;
    return code;
}

static dw_code replay_commit(void *context, int64_t version, const dw_commit *commit, dw_error *err)
{
    (void)version, (void)err;
    replay *state = context;
    dw_snapshot_take_state(state->snapshot, commit);
    if (state->with_files)
        dw_snapshot_take_files(state->snapshot, commit);
    return DW_OK;
}

/* Checkpoints and compactions keep no commitInfo. */
static dw_code read_in_commit_timestamp(const dw_segment *segment, dw_snapshot *snapshot,
                                        dw_error *err)
{
    size_t count = segment->spans.count;
    if (!dw_protocol_has(snapshot->protocol, DW_FEATURE_IN_COMMIT_TIMESTAMP) ||
        (count > 0 && segment->spans.items[count - 1].first == segment->version))
        return DW_OK;
    dw_cleanup(dw_buf_free) dw_buf bytes = {0};
    dw_cleanup(dw_commit_free) dw_commit commit = {0};
    dw_code code = dw_commit_read(segment->store, segment->version, &bytes, &commit, err);
    snapshot->in_commit_timestamp = code == DW_OK ? commit.in_commit_timestamp : DW_NO_VALUE;
    return dw_is_fault_of_file(code) ? DW_OK : code;
}

static void warn_of_catalog(const dw_segment *segment, const dw_protocol *protocol)
{
    if (dw_protocol_has(protocol, DW_FEATURE_CATALOG_MANAGED) ||
        dw_protocol_has(protocol, DW_FEATURE_CATALOG_OWNED_PREVIEW))
        dw_log_warn(
            segment->warnings, "unpublished_commits", segment->version,
            "Ask the catalog for the table's newest version.",
            "a catalog manages this table, and may hold commits that are not in the log yet");
}

dw_code dw_snapshot_replay(dw_segment *segment, bool with_files, dw_snapshot **out, dw_error *err)
{
    dw_cleanup(dw_snapshot_freep) dw_snapshot *snapshot = dw_snapshot_new(segment->store);
    replay state = {segment, snapshot, with_files};
    if (segment->checkpoint)
        DW_TRY(replay_checkpoint(&state, err));
    DW_TRY(dw_segment_walk(segment, false, replay_commit, &state, err));
    snapshot->version = segment->version;
    DW_TRY(dw_snapshot_check(snapshot, err));
    DW_TRY(read_in_commit_timestamp(segment, snapshot, err));
    warn_of_catalog(segment, snapshot->protocol);
    dw_snapshot_sweep(snapshot);
    *out = snapshot;
    snapshot = NULL;
    return DW_OK;
}

static dw_code replay_with_files(void *out, dw_segment *segment, dw_error *err)
{
    return dw_snapshot_replay(segment, true, (dw_snapshot **)out, err);
}

dw_code dw_snapshot_load(dw_store *store, int64_t version, dw_snapshot **out, dw_error *err)
{
    dw_cleanup(dw_findings_free) dw_findings warnings = {0};
    DW_TRY(dw_segment_use(store, version, replay_with_files, (void *)out, &warnings, err));
    (*out)->warnings = warnings;
    warnings = (dw_findings){0};
    return DW_OK;
}
