/* A compaction goes over its candidates in passes. A pass cuts them into groups, and the groups
 * into batches; a batch writes its merged files without the table's turn, and commits them at once.
 * The next pass takes what is still small or had to wait, but no file that came meanwhile.
 *
 * Invariants:
 * 1. Every attempt to commit checks, with the turn held, that the table's definition and each
 *    source of a merged file are as they were read. If not, that file is left out, and its sources
 *    wait for the next pass. So no row is lost or doubled, and no deleted row returns.
 * 2. A source is in one merged file at most.
 * 3. Only merged files that certainly were not committed are deleted. */
#include "compact/candidates.h"

#include "dw/limits.h"
#include "dw/system.h"

#include <inttypes.h>
#include <stdlib.h>

#define TARGET_SIZE_PROPERTY "delta.targetFileSize"
#define DEFAULT_TARGET_SIZE (128 * DW_MIB)
#define MAX_PASSES 8
/* A batch is what an interruption loses, and what other writers must check for conflicts. */
#define BATCH_FILES 50000
#define BATCH_BYTES (1024 * DW_MIB)
#define BATCH_GROUPS 256
#define TARGETS_IN_A_GROUP 8 /* at least, since its last file is seldom full */

typedef struct {
    dw_table *table;
    dw_call call;
    dw_outcome *out;
    dw_candidates candidates;
    dw_progress_counter *counter;
    int64_t removed_files, added_files, removed_bytes, added_bytes, commits;
    /* Of the current pass. */
    DW_VECTOR(dw_merge_group) groups;
    DW_VECTOR(dw_candidate) made; /* committed, and still small */
    int64_t postponed_files;      /* by other writers' commits */
    bool needs_another_pass;
} compaction;

typedef struct {
    dw_merge_settings settings;
    dw_merge_group *groups;
    size_t count;
} batch;

static void compaction_free(compaction *work)
{
    for (size_t i = 0; i < work->made.count; i++)
        free(work->made.items[i].encryption);
    free(work->made.items);
    free(work->groups.items);
    dw_candidates_free(&work->candidates);
}

static void find_groups(compaction *work, size_t waiting)
{
    int64_t target = dw_min(work->candidates.target_size, INT64_MAX / TARGETS_IN_A_GROUP);
    int64_t most_bytes = dw_max(BATCH_BYTES, TARGETS_IN_A_GROUP * target);
    dw_candidate *all = work->candidates.list.items;
    work->groups.count = 0;
    for (size_t at = 0; at < waiting;) {
        dw_merge_group group = {.first = &all[at]};
        for (size_t start = at;
             at < waiting && at - start < BATCH_FILES && group.bytes < most_bytes &&
             dw_candidates_belong_together(group.first, &all[at]);
             at++)
            group.bytes = dw_add_size(group.bytes, all[at].file.size);
        group.end = &all[at];
        if (group.end - group.first > 1 || group.first->is_due)
            *dw_vector_push(&work->groups) = group;
    }
}

static dw_code write_group(void *context, size_t index, dw_error *err)
{
    const batch *work = context;
    return dw_merge_group_write(&work->settings, &work->groups[index], err);
}

static bool sources_are_unchanged(const dw_merged_file *merged, const dw_snapshot *base)
{
    dw_file_action live;
    for (const dw_candidate *source = merged->first; source < merged->end; source++)
        if (source->state == DW_CANDIDATE_MERGED &&
            (!dw_snapshot_find_file(base, source->file.path, &live) ||
             !dw_file_is_unchanged(&source->file, &live)))
            return false;
    return true;
}

/* No add stands beside it, so its statistics must show that it takes no visible row along. */
static void print_empty_remove(dw_buf *out, const dw_file_action *file, int64_t now_ms)
{
    dw_cleanup(dw_buf_free) dw_buf line = {0}, stats = {0};
    dw_print_remove(&line, file, now_ms, false);
    dw_buf_printf(&stats, "\"{\\\"numRecords\\\":%" PRId64 "}\"",
                  file->vector ? file->vector->cardinality : 0);
    dw_buf_puts(out, "{\"remove\":");
    dw_json_with_member(out, dw_json_member(dw_buf_str(&line), "remove"), "stats",
                        dw_buf_str(&stats));
    dw_buf_puts(out, "}\n");
}

static dw_code draft_file(dw_store *store, dw_merged_file *merged, dw_buf *actions, dw_error *err)
{
    dw_file_action add = dw_merged_file_add(merged);
    if (add.path.size > 0) { /* a vacuum with a short retention may have taken it */
        dw_cleanup(dw_buf_free) dw_buf key = {0};
        dw_file_info info;
        dw_path_to_key(store, add.path, &key);
        dw_code code = store->ops->stat(store, dw_buf_cstr(&key), &info, err);
        if (code != DW_OK)
            return code == DW_NOT_FOUND ? DW_OK : code;
    }
    for (const dw_candidate *source = merged->first; source < merged->end; source++) {
        if (source->state != DW_CANDIDATE_MERGED)
            continue;
        if (add.path.size > 0)
            dw_print_remove(actions, &source->file, add.timestamp_ms, false);
        else
            print_empty_remove(actions, &source->file, add.timestamp_ms);
    }
    if (add.path.size > 0)
        dw_print_add(actions, &add);
    merged->is_drafted = true;
    return DW_OK;
}

static dw_code plan_commit(void *context, const dw_snapshot *base, dw_draft *draft, dw_error *err)
{
    const batch *work = context;
    const dw_definition *table = work->settings.layout->table;
    bool is_same_table = dw_definition_is_same(table, dw_definition_of(base, NULL));
    for (const dw_merge_group *group = work->groups; group < work->groups + work->count; group++) {
        for (size_t i = 0; i < group->merged.count; i++) {
            dw_merged_file *merged = &group->merged.items[i];
            merged->is_drafted = false;
            if (is_same_table && sources_are_unchanged(merged, base))
                DW_TRY(draft_file(work->settings.store, merged, &draft->actions, err));
        }
    }
    draft->files_checked = true;
    draft->keeps_row_ids = dw_tracks_rows(table);
    json_object_set_new(draft->parameters, "predicate", json_string("[]"));
    json_object_set_new(draft->parameters, "zOrderBy", json_string("[]"));
    return DW_OK;
}

/* A file that this compaction both added and removed counts as neither. */
static void count_committed(compaction *work, const dw_merged_file *merged)
{
    const char *encryption = "";
    for (dw_candidate *source = merged->first; source < merged->end; source++) {
        if (source->state != DW_CANDIDATE_MERGED)
            continue;
        source->state = DW_CANDIDATE_GONE;
        encryption = source->encryption;
        *(source->is_ours ? &work->added_files : &work->removed_files) += source->is_ours ? -1 : 1;
        if (!source->is_ours)
            work->removed_bytes += source->file.size;
    }
    work->needs_another_pass = true;
    if (merged->path.size == 0)
        return;
    work->added_files++;
    work->added_bytes += merged->size;
    if (!dw_is_small(&work->candidates, merged->size))
        return;
    dw_file_action add = dw_merged_file_add(merged);
    add.raw_stats = (dw_str){0};
    *dw_vector_push(&work->made) =
        (dw_candidate){.file = dw_file_copy(&add, &work->candidates.text),
                       .is_ours = true,
                       .encryption = dw_strdup(encryption)};
}

static void postpone(compaction *work, const dw_merged_file *merged)
{
    for (dw_candidate *source = merged->first; source < merged->end; source++) {
        if (source->state == DW_CANDIDATE_MERGED) {
            source->state = DW_CANDIDATE_WAITING;
            work->postponed_files++;
        }
    }
    work->needs_another_pass = true;
}

static dw_code run_batch(compaction *work, batch *files, dw_error *err)
{
    dw_store *store = files->settings.store;
    size_t at_once = dw_min(files->count, dw_copy_threads());
    files->settings.threads = dw_copy_threads() / at_once;
    files->settings.reading_threads = store->capabilities.has_cheap_reads
                                          ? files->settings.threads
                                          : dw_max(store->parallelism / at_once, 1);
    dw_code code = dw_parallel(files->count, at_once, write_group, files, err);
    if (code == DW_OK)
        code = dw_progress_add(work->counter, 0, 0, err);
    bool may_be_committed = false;
    if (code == DW_OK) {
        dw_cleanup(dw_outcome_free) dw_outcome step = {0};
        code =
            dw_table_transact(work->table, &work->call, "OPTIMIZE", plan_commit, files, &step, err);
        code = dw_outcome_merge(work->out, &step, code);
        may_be_committed = code == DW_UNKNOWN;
        work->commits += code == DW_OK && step.committed;
    }
    for (dw_merge_group *group = files->groups; group < files->groups + files->count; group++) {
        for (size_t i = 0; i < group->merged.count && !may_be_committed; i++) {
            const dw_merged_file *merged = &group->merged.items[i];
            if (code == DW_OK && merged->is_drafted) {
                count_committed(work, merged);
            } else {
                dw_copy_discard(store, dw_buf_str(&merged->path));
                postpone(work, merged);
            }
        }
        work->needs_another_pass |= group->found_other_keys;
        dw_merge_group_free(group);
    }
    return code;
}

static dw_code run_pass(compaction *work, const dw_merged_layout *layout, dw_error *err)
{
    dw_progress *progress = &work->counter->progress;
    progress->files_total = progress->files_done;
    progress->bytes_total = progress->bytes_done;
    for (size_t i = 0; i < work->groups.count; i++) {
        progress->files_total += work->groups.items[i].end - work->groups.items[i].first;
        progress->bytes_total = dw_add_size(progress->bytes_total, work->groups.items[i].bytes);
    }
    for (size_t at = 0; at < work->groups.count;) {
        batch next = {.settings = {.store = dw_table_store(work->table),
                                   .layout = layout,
                                   .target_size = work->candidates.target_size,
                                   .counter = work->counter},
                      .groups = &work->groups.items[at]};
        for (int64_t files = 0, bytes = 0; at < work->groups.count && next.count < BATCH_GROUPS &&
                                           files < BATCH_FILES && bytes < BATCH_BYTES;
             at++, next.count++) {
            files += work->groups.items[at].end - work->groups.items[at].first;
            bytes = dw_add_size(bytes, work->groups.items[at].bytes);
        }
        DW_TRY(run_batch(work, &next, err));
    }
    for (size_t i = 0; i < work->made.count; i++)
        *dw_vector_push(&work->candidates.list) = work->made.items[i];
    work->made.count = 0;
    return DW_OK;
}

/* By the sizes in the log. Merged rows usually take less room. */
static void predict(compaction *work)
{
    for (size_t i = 0; i < work->groups.count; i++) {
        const dw_merge_group *group = &work->groups.items[i];
        int64_t files = group->end - group->first;
        work->removed_files += files;
        work->removed_bytes = dw_add_size(work->removed_bytes, group->bytes);
        work->added_files += dw_min(files, (group->bytes - 1) / work->candidates.target_size + 1);
    }
}

static void report(compaction *work)
{
    dw_outcome *out = work->out;
    dw_report findings = {.findings = &out->findings, .version = -1};
    out->skipped_files = DW_FIGURE(work->postponed_files);
    for (size_t i = 0; i < work->candidates.list.count; i++) {
        const dw_candidate *left = &work->candidates.list.items[i];
        if (left->state != DW_CANDIDATE_REFUSED)
            continue;
        dw_raise_with_hint(&findings, DW_RULE_FILE_NOT_COMPACTED, NULL, left->fault->hint,
                           "%.*s stays as it is: %s", DW_STR_ARG(left->file.path),
                           left->fault->message);
        out->skipped_files.value++;
    }
    dw_report_finish(&findings);
    out->removed_files = DW_FIGURE(work->removed_files);
    out->added_files = DW_FIGURE(work->added_files);
    out->rewritten_bytes = DW_FIGURE(work->removed_bytes);
    if (work->call.dry_run)
        return;
    out->written_bytes = DW_FIGURE(work->added_bytes);
    out->commits = DW_FIGURE(work->commits);
}

static int64_t target_size_of(const dw_metadata *metadata, const dw_compact_request *request)
{
    const char *text = dw_property_text(metadata, TARGET_SIZE_PROPERTY);
    int64_t size = request->target_size;
    if (size > 0 || (text && dw_parse_size(dw_str_of(text), &size) && size > 0))
        return dw_min(size, INT64_MAX / 2);
    return DEFAULT_TARGET_SIZE;
}

static dw_code count_small_files(void *out, const dw_snapshot *snapshot, dw_error *err)
{
    (void)err;
    const dw_candidates sizes = {
        .target_size = target_size_of(dw_snapshot_metadata(snapshot), &(dw_compact_request){0})};
    int64_t count = 0;
    dw_file_action file;
    for (size_t at = 0; dw_snapshot_next_file(snapshot, &at, &file);)
        count += dw_is_small(&sizes, file.size);
    *(int64_t *)out = count;
    return DW_OK;
}

dw_code dw_table_count_small_files(dw_table *table, int64_t *out, dw_error *err)
{
    return dw_table_inspect(table, count_small_files, out, err);
}

dw_code dw_table_compact(dw_table *table, const dw_call *call, const dw_compact_request *request,
                         const dw_monitor *monitor, dw_outcome *out, dw_error *err)
{
    dw_progress_counter counter = DW_PROGRESS_COUNTER(monitor, "compacting", 0, 0);
    dw_cleanup(compaction_free) compaction work = {
        .table = table, .call = dw_call_for_step(call), .out = out, .counter = &counter};
    dw_candidates *candidates = &work.candidates;
    int64_t version;
    DW_TRY(dw_call_require_admin(call, "compact files", err));
    DW_TRY(dw_definition_for_writing(table, &candidates->table, &version, err));
    dw_outcome_begin(out, version, call->dry_run);
    candidates->target_size = target_size_of(candidates->table.metadata, request);
    candidates->is_routine = request->is_routine;
    DW_TRY(dw_candidates_find(table, request, monitor, candidates, err));

    for (int pass = 0; pass < MAX_PASSES && (pass == 0 || work.needs_another_pass); pass++) {
        size_t waiting;
        DW_TRY(dw_candidates_refresh(table, candidates, &waiting, err));
        find_groups(&work, waiting);
        work.needs_another_pass = false;
        work.postponed_files = 0;
        if (work.groups.count == 0)
            break;
        if (pass == 0)
            DW_TRY(dw_log_check_checkpoint(dw_table_log(table), err));
        dw_cleanup(dw_merged_layout_free) dw_merged_layout layout = {0};
        DW_TRY(dw_merged_layout_make(&candidates->table, &layout, err));
        if (call->dry_run)
            predict(&work);
        else
            DW_TRY(run_pass(&work, &layout, err));
    }
    report(&work);
    return dw_table_make_durable(table, &work.call, err);
}
