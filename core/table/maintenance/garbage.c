/* A version is retained if it was the newest at some time after the cutoff. A file is needed if:
 *
 * - it is live, or the deletion vector of a live file;
 * - a commit after the cutoff names it, as an add, a remove, a change file or a deletion vector.
 *   Commits are read because a checkpoint drops tombstones by the table's retention, which may be
 *   shorter than ours, and because a remove's own time may be wrong or absent;
 * - its tombstone is newer than the cutoff, which covers commits that have expired.
 *
 * A needed path that matches no stored file may still lead to one: through a link, another name for
 * the table's folder, or a reader that decodes it differently. Or someone has moved the only copy
 * of a live file. So every stored file with a similar last step stays. */
#include "maintenance/garbage.h"

#include "dw/deletion_vector.h"
#include "dw/system.h"
#include "maintenance/deleting.h"
#include "rewrite/copy_check.h"

/* How long an uncommitted copy is taken for the work of a running job. */
#define COPY_LIFETIME_MS DW_DAY_MS

/* The last step of a path, without the differences of encoding and case. In garbage->name. */
static dw_str loose_name(dw_garbage *garbage, dw_str path)
{
    dw_cleanup(dw_buf_free) dw_buf text = {0};
    dw_buf_put(&text, path);
    for (size_t before = SIZE_MAX; text.size < before;) {
        dw_cleanup(dw_buf_free) dw_buf encoded = text;
        before = text.size;
        text = (dw_buf){0};
        dw_percent_decode(&text, dw_buf_str(&encoded));
    }
    for (size_t i = 0; i < text.size; i++)
        if (text.data[i] == '+')
            text.data[i] = ' ';
    dw_str name = dw_last_step(dw_buf_str(&text));
    name = dw_take_until(&name, '?');
    garbage->name.size = 0;
    dw_fold_case(&garbage->name, dw_take_until(&name, '#'));
    return dw_buf_str(&garbage->name);
}

static dw_code keep_namesakes(dw_garbage *garbage, dw_error *err)
{
    dw_store *store = garbage->log->store;
    dw_cleanup(dw_buf_free) dw_buf real = {0};
    dw_map_put(&garbage->names, loose_name(garbage, dw_buf_str(&garbage->key)), NULL);
    if (store->ops->find_real_path)
        DW_TRY(store->ops->find_real_path(store, dw_buf_cstr(&garbage->key), &real, err));
    if (real.size > 0)
        dw_map_put(&garbage->names, loose_name(garbage, dw_last_step(dw_buf_str(&real))), NULL);
    return DW_OK;
}

/* garbage->key holds the key or, unless `is_key`, the decoded location. */
static dw_code mark_key(dw_garbage *garbage, bool is_key, bool is_needed, dw_error *err)
{
    dw_stored_file *file =
        is_key ? dw_map_get(&garbage->stored.by_key, dw_buf_str(&garbage->key)) : NULL;
    if (!file)
        return is_needed ? keep_namesakes(garbage, err) : DW_OK;
    file->is_in_log = true;
    file->is_needed |= is_needed;
    return DW_OK;
}

static dw_code mark_path(dw_garbage *garbage, dw_str path, bool is_needed, dw_error *err)
{
    bool is_key = dw_path_to_key(garbage->log->store, path, &garbage->key);
    if (!is_key) {
        garbage->key.size = 0;
        dw_percent_decode(&garbage->key, path);
    }
    return mark_key(garbage, is_key, is_needed, err);
}

static dw_code mark_file(dw_garbage *garbage, const dw_file_action *file, bool is_needed,
                         dw_error *err)
{
    const dw_deletion_vector *vector = file->vector;
    DW_TRY(mark_path(garbage, file->path, is_needed, err));
    if (!vector || vector->storage_type == 'i')
        return DW_OK;
    if (vector->storage_type == 'p')
        return mark_path(garbage, vector->location, is_needed, err);
    garbage->key.size = 0;
    if (vector->storage_type == 'u' &&
        dw_deletion_vector_key(garbage->log->store, vector, &garbage->key))
        return mark_key(garbage, true, is_needed, err);
    if (!is_needed)
        return DW_OK;
    dw_error_set(err, DW_ERR_LOG_NOT_CLEAN,
                 "the deletion vector of %.*s has no valid location, so any file may be it",
                 DW_STR_ARG(file->path));
    return dw_error_hint(err, "Run `deltawarden audit --deep`, and correct that file's action.");
}

static dw_code mark_reference(void *context, dw_action_kind kind, const dw_file_action *file,
                              dw_error *err)
{
    dw_garbage *garbage = context;
    bool is_needed = kind == DW_ACTION_ADD || file->timestamp_ms > garbage->cutoff_ms;
    return mark_file(garbage, file, is_needed, err);
}

static dw_code mark_actions(dw_garbage *garbage, const dw_commit *commit, bool is_needed,
                            dw_error *err)
{
    const dw_file_actions *lists[] = {&commit->adds, &commit->removes, &commit->cdcs};
    for (size_t list = 0; list < DW_COUNT(lists); list++)
        for (size_t i = 0; i < lists[list]->count; i++)
            DW_TRY(mark_file(garbage, &lists[list]->items[i], is_needed, err));
    return DW_OK;
}

dw_code dw_garbage_mark_commit(dw_garbage *garbage, const dw_commit *commit, dw_error *err)
{
    return mark_actions(garbage, commit, true, err);
}

typedef struct {
    dw_garbage *garbage;
    int64_t oldest_retained;
} commit_walk;

static dw_code mark_past_commit(void *context, int64_t version, const dw_commit *commit,
                                dw_error *err)
{
    const commit_walk *walk = context;
    return mark_actions(walk->garbage, commit, version > walk->oldest_retained, err);
}

/* Reads each unbroken run of the commits that can matter, up to `newest`. */
static dw_code mark_past_commits(dw_garbage *garbage, int64_t newest, dw_error *err)
{
    const dw_log *log = garbage->log;
    dw_cleanup(dw_log_listing_free) dw_log_listing listing = {0};
    DW_TRY(dw_log_list(log, 0, true, &listing, err));
    commit_walk walk = {.garbage = garbage,
                        .oldest_retained = dw_version_at(log, &listing, garbage->cutoff_ms)};
    int64_t skipped = dw_version_at(log, &listing, garbage->unlogged_cutoff_ms);
    const dw_log_file *commits = listing.commits.items;
    for (size_t i = 0; i < listing.commits.count; i++) {
        int64_t first = dw_max(commits[i].version, skipped + 1);
        while (i + 1 < listing.commits.count && commits[i + 1].version == commits[i].version + 1)
            i++;
        int64_t last = dw_min(commits[i].version, newest);
        if (first <= last)
            DW_TRY(dw_log_each_commit(log, first, last, mark_past_commit, &walk, err));
    }
    return DW_OK;
}

static bool may_await_commit(const dw_stored_file *file)
{
    return !file->is_in_log && file->info.modified_ms > dw_now_ms() - COPY_LIFETIME_MS;
}

/* A copy names its source, and is of no use once that is gone. */
static bool is_pending_copy(const dw_garbage *garbage, const dw_map_entry *entry)
{
    if (!may_await_commit(entry->pointer))
        return false;
    dw_str mark = dw_copy_source_mark(dw_last_step(entry->key));
    return mark.data && dw_map_find(&garbage->sources, mark);
}

static void mark_sources(dw_garbage *garbage, const dw_snapshot *snapshot)
{
    const dw_map *stored = &garbage->stored.by_key;
    bool has_copies = false;
    for (size_t i = 0; i < stored->entries.count && !has_copies; i++)
        has_copies = may_await_commit(stored->entries.items[i].pointer) &&
                     dw_copy_source_mark(dw_last_step(stored->entries.items[i].key)).data;
    dw_file_action file;
    for (size_t at = 0; has_copies && dw_snapshot_next_file(snapshot, &at, &file);) {
        garbage->name.size = 0;
        dw_copy_put_source_mark(&garbage->name,
                                dw_snapshot_path_identity(snapshot, file.path, &garbage->key),
                                file.size);
        dw_map_put(&garbage->sources, dw_buf_str(&garbage->name), NULL);
    }
}

dw_code dw_garbage_mark_retained(dw_garbage *garbage, const dw_snapshot *snapshot, dw_error *err)
{
    int64_t version = dw_snapshot_version(snapshot);
    /* The scan has the live files too, but only the snapshot is known to have loaded cleanly. */
    dw_file_action live;
    for (size_t at = 0; dw_snapshot_next_file(snapshot, &at, &live);)
        DW_TRY(mark_file(garbage, &live, true, err));
    DW_TRY(dw_log_scan_references(garbage->log, version, mark_reference, garbage, err));
    DW_TRY(mark_past_commits(garbage, version, err));
    mark_sources(garbage, snapshot);
    return DW_OK;
}

bool dw_garbage_includes(dw_garbage *garbage, const dw_map_entry *entry)
{
    const dw_stored_file *file = entry->pointer;
    int64_t cutoff_ms = file->is_in_log ? garbage->cutoff_ms : garbage->unlogged_cutoff_ms;
    if (file->is_needed || !dw_is_older(garbage->log->store, file->info, cutoff_ms))
        return false;
    if (is_pending_copy(garbage, entry))
        return false;
    return garbage->names.entries.count == 0 ||
           !dw_map_find(&garbage->names, loose_name(garbage, entry->key));
}

void dw_garbage_free(dw_garbage *garbage)
{
    dw_stored_files_free(&garbage->stored);
    dw_map_free(&garbage->names);
    dw_map_free(&garbage->sources);
    dw_buf_free(&garbage->key);
    dw_buf_free(&garbage->name);
}
