#include "engine/complete.h"

#include "dw/gate.h"
#include "dw/system.h"
#include "engine/commit_info.h"
#include "engine/row_ids.h"

#include <inttypes.h>

typedef struct {
    const dw_mender *mender;
    dw_store *store;
    dw_map touched; /* the keys of the files that the commit itself adds or removes */
    dw_buf key, lines;
    unsigned faults;
    int64_t files;
} mending;

static void mending_free(mending *work)
{
    dw_map_free(&work->touched);
    dw_buf_free(&work->key);
    dw_buf_free(&work->lines);
}

static dw_str identity_of(mending *work, const dw_file_action *file)
{
    return dw_path_identity(work->store, file->path, &work->key);
}

static dw_code mend_file(void *context, const dw_file_action *add, dw_error *err)
{
    (void)err;
    mending *work = context;
    if (work->touched.entries.count > 0 && dw_map_find(&work->touched, identity_of(work, add)))
        return DW_OK;
    unsigned faults = dw_mend(work->mender, add, NULL, &work->lines, NULL);
    work->faults |= faults;
    work->files += faults != 0;
    return DW_OK;
}

/* A widening must change no query's rows, so the files whose bounds or partition strings the new
 * types would misread are added again. The list comes from `base` on every attempt. */
static dw_code mend_old_files(dw_store *store, const dw_snapshot *base, dw_commit *commit,
                              dw_draft *draft, dw_error *err)
{
    if (!commit->metadata || dw_snapshot_file_count(base) == 0)
        return DW_OK;
    dw_cleanup(dw_mender_freep) dw_mender *mender = dw_mender_new(
        commit->metadata, dw_protocol_after(base, commit), dw_snapshot_metadata(base));
    if (!mender)
        return DW_OK;
    dw_cleanup(mending_free) mending work = {.mender = mender, .store = store};
    for (size_t i = 0; i < commit->adds.count; i++)
        dw_map_put(&work.touched, identity_of(&work, &commit->adds.items[i]), NULL);
    for (size_t i = 0; i < commit->removes.count; i++)
        dw_map_put(&work.touched, identity_of(&work, &commit->removes.items[i]), NULL);
    DW_TRY(dw_log_scan_files(store, dw_snapshot_version(base), mend_file, &work, err));
    if (work.files == 0)
        return DW_OK;
    json_object_set_new(draft->reply, "mended_files", json_integer(work.files));
    draft->needs_checkpoint |= (work.faults & DW_MENDED_PARTITION) != 0;
    dw_commit_free(commit);
    dw_buf_put(&draft->actions, dw_buf_str(&work.lines));
    return dw_commit_parse(dw_buf_str(&draft->actions), DW_LENIENT, commit, err);
}

static bool stamps_commits(const dw_metadata *metadata, const dw_protocol *protocol)
{
    return dw_metadata_enables(metadata, protocol, DW_FEATURE_IN_COMMIT_TIMESTAMP,
                               DW_ENABLE_COMMIT_TIMESTAMPS);
}

/* Later than the previous commit's or, if that has none, than its file's time. */
static dw_code next_timestamp(dw_store *store, const dw_snapshot *base, int64_t *out, dw_error *err)
{
    int64_t version = dw_snapshot_version(base), now = dw_now_ms();
    int64_t previous = dw_snapshot_in_commit_timestamp(base);
    if (previous == DW_NO_VALUE && version >= 0) {
        dw_file_info info = {0};
        dw_code code = store->ops->stat(store, dw_commit_key_of(version).text, &info, err);
        if (code != DW_OK && code != DW_NOT_FOUND)
            return code;
        previous = info.modified_ms;
    }
    *out = now > previous || previous == INT64_MAX ? now : previous + 1;
    return DW_OK;
}

static void print_timestamp_enablement(dw_buf *out, const dw_metadata *metadata, int64_t version,
                                       int64_t timestamp)
{
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    const dw_property properties[] = {
        {DW_FIRST_STAMPED_VERSION_PROPERTY, dw_arena_printf(&arena, "%" PRId64, version)},
        {DW_FIRST_STAMP_PROPERTY, dw_arena_printf(&arena, "%" PRId64, timestamp)},
    };
    dw_metadata_edit edit = {.properties = properties, .property_count = DW_COUNT(properties)};
    dw_metadata_print(out, metadata, &edit);
}

static void print_actions(dw_buf *out, const dw_snapshot *base, const dw_commit *commit,
                          int64_t timestamp)
{
    const dw_metadata *metadata = dw_metadata_after(base, commit);
    const dw_protocol *protocol = dw_protocol_after(base, commit);
    int64_t version = dw_snapshot_version(base) + 1;
    bool tracks_rows = metadata && protocol && dw_assigns_row_ids(metadata, protocol);
    bool starts_stamping = timestamp != DW_NO_VALUE && version > 0 &&
                           !stamps_commits(dw_snapshot_metadata(base), dw_snapshot_protocol(base));
    dw_row_ids ids = dw_row_ids_begin(base);
    for (size_t i = 0; i < commit->actions.count; i++) {
        const dw_action *action = &commit->actions.items[i];
        if (action->kind == DW_ACTION_COMMIT_INFO)
            continue;
        if (action->kind == DW_ACTION_METADATA && starts_stamping) {
            print_timestamp_enablement(out, metadata, version, timestamp);
        } else if (tracks_rows) {
            dw_row_ids_print(&ids, commit, action, out);
        } else {
            dw_buf_put(out, action->line);
            dw_buf_putc(out, '\n');
        }
    }
    dw_row_ids_finish(&ids, out);
}

dw_code dw_complete(dw_store *store, const dw_snapshot *base, const dw_transaction *transaction,
                    dw_draft *draft, dw_buf *out, dw_error *err)
{
    dw_cleanup(dw_commit_free) dw_commit commit = {0};
    DW_TRY(dw_commit_parse(dw_buf_str(&draft->actions), DW_LENIENT, &commit, err));
    DW_TRY(mend_old_files(store, base, &commit, draft, err));
    int64_t timestamp = DW_NO_VALUE;
    if (stamps_commits(dw_metadata_after(base, &commit), dw_protocol_after(base, &commit)))
        DW_TRY(next_timestamp(store, base, &timestamp, err));
    dw_print_commit_info(out, base, transaction, draft, &commit, timestamp);
    print_actions(out, base, &commit, timestamp);
    return DW_OK;
}
