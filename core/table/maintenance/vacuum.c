/* Deletes the files that no retained version needs. A run takes these steps:
 *
 *   load the log -> list the folder -> mark what is needed -> VACUUM START -> rounds -> VACUUM END
 *
 * Invariants:
 * 1. Only a listed file is deleted, and only once VACUUM START is committed.
 * 2. Each round first reads the commits made since, and spares what they name. So every commit
 *    before VACUUM START is honoured, and the engine refuses to add old files after it.
 * 3. A change of the table's identity or retention, or a protocol that we cannot
 *    write, ends the run, as does a commit that cannot be read.
 * 4. Nothing is remembered: a run that stops anywhere is finished by the next. */
#include "dw/system.h"
#include "engine/deletions.h"
#include "maintenance/deleting.h"
#include "maintenance/garbage.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    KEYS_IN_A_ROUND = 2000,
    /* The slices of a round are deleted side by side. */
    KEYS_IN_A_REQUEST = 500,
    KEYS_IN_A_DISK_SLICE = 64, /* freeing a file waits for the disk, not for a core */
};

/* However short the table's retention, a writer gets this long to commit a file. */
#define COMMIT_GRACE_MS DW_HOUR_MS

typedef struct {
    dw_table *table;
    dw_call call;
    dw_retention asked;
    const dw_monitor *monitor;
    dw_outcome *out;

    const dw_metadata *metadata; /* that the run was planned for */
    int64_t unlogged_retain_ms;
    dw_garbage garbage;
    int64_t marked_version;
    int64_t announced_ms; /* when VACUUM START was committed; 0 if that is due */
    bool found_open;      /* an earlier run has not recorded its end */
    int64_t planned_files, planned_bytes;

    size_t next;                  /* among the stored files */
    DW_VECTOR(const char *) keys; /* of this round */
    dw_arena text;
    int64_t deleted_files, deleted_bytes;
    const char *status;
} vacuuming;

static void vacuuming_free(vacuuming *run)
{
    dw_metadata_releasep(&run->metadata);
    dw_garbage_free(&run->garbage);
    free(run->keys.items);
    dw_arena_free(&run->text);
}

static dw_code find_garbage(vacuuming *run, dw_error *err)
{
    dw_garbage *garbage = &run->garbage;
    dw_cleanup(dw_snapshot_freep) dw_snapshot *snapshot = NULL;
    int64_t now_ms = dw_now_ms(), retain_ms = 0;

    DW_TRY(dw_load_clean_snapshot(garbage->log, &snapshot, &run->out->findings, err));
    run->metadata = dw_metadata_retain(dw_snapshot_metadata(snapshot));
    run->out->version = run->marked_version = dw_snapshot_version(snapshot);
    dw_vacuum_mark earlier = dw_snapshot_vacuum(snapshot);
    run->found_open = earlier.is_open && earlier.noted_ms >= now_ms - DW_VACUUM_LEASE_MS;
    DW_TRY(dw_choose_retention(&run->asked, run->metadata, DW_FILE_RETENTION_PROPERTY,
                               DW_DEFAULT_FILE_RETENTION_MS, &retain_ms, err));
    garbage->cutoff_ms = now_ms - retain_ms;
    run->unlogged_retain_ms = dw_max(retain_ms, run->asked.force ? 0 : COMMIT_GRACE_MS);
    garbage->unlogged_cutoff_ms = now_ms - run->unlogged_retain_ms;

    dw_progress_counter counter = DW_PROGRESS_COUNTER(run->monitor, "listing files", 0, 0);
    DW_TRY(
        dw_stored_files_list(garbage->log->store, run->metadata, &counter, &garbage->stored, err));
    DW_TRY(dw_garbage_mark_retained(garbage, snapshot, err));
    for (size_t i = 0; i < garbage->stored.by_key.entries.count; i++) {
        const dw_map_entry *entry = &garbage->stored.by_key.entries.items[i];
        if (!dw_garbage_includes(garbage, entry))
            continue;
        run->planned_files++;
        run->planned_bytes =
            dw_add_size(run->planned_bytes, ((const dw_stored_file *)entry->pointer)->info.size);
        if (run->call.dry_run)
            dw_text_list_add(&run->out->files, entry->key);
    }
    return DW_OK;
}

static dw_code check_same_table(const vacuuming *run, const dw_metadata *now, dw_error *err)
{
    const dw_metadata *then = run->metadata;
    if (strcmp(then->id, now->id) == 0 &&
        dw_str_equal(dw_str_of(dw_property_text(then, DW_FILE_RETENTION_PROPERTY)),
                     dw_str_of(dw_property_text(now, DW_FILE_RETENTION_PROPERTY))))
        return DW_OK;
    dw_error_set(err, DW_ERR_CONCURRENT_METADATA_CHANGE,
                 "the table was replaced, or its retention changed, during the vacuum");
    return dw_error_hint(err, "Run it again.");
}

static dw_code mark_new_commit(void *context, int64_t version, const dw_commit *commit,
                               dw_error *err)
{
    vacuuming *run = context;
    if (commit->protocol)
        DW_TRY(dw_protocol_check_write(commit->protocol, err));
    if (commit->metadata)
        DW_TRY(check_same_table(run, commit->metadata, err));
    /* Writers take the end of another vacuum for the end of ours. */
    if (version > run->out->version && dw_str_is(commit->operation, DW_VACUUM_END))
        run->announced_ms = 0;
    run->marked_version = version;
    return dw_garbage_mark_commit(&run->garbage, commit, err);
}

/* A commit that is missing may be the end of the log, or may have expired unread. */
static dw_code catch_up(vacuuming *run, dw_error *err)
{
    const dw_log *log = run->garbage.log;
    dw_file_info info;
    DW_TRY(dw_log_each_new_commit(log, run->marked_version + 1, mark_new_commit, run, err));
    dw_code code = run->marked_version < run->out->version
                       ? DW_NOT_FOUND
                       : dw_log_stat(log, run->marked_version, &info, err);
    if (code != DW_NOT_FOUND)
        return code;
    dw_error_set(err, DW_ERR_READ_VERSION_EXPIRED,
                 "commits after version %" PRId64 " left the log before the vacuum had read them",
                 run->marked_version);
    return dw_error_hint(err, "Run it again, and not beside an expire-log.");
}

static void set_number(json_t *parameters, const char *key, int64_t number)
{
    json_object_set_new(parameters, key, json_sprintf("%" PRId64, number));
}

static dw_code plan_start(void *context, const dw_snapshot *base, dw_draft *draft, dw_error *err)
{
    const vacuuming *run = context;
    DW_TRY(check_same_table(run, dw_snapshot_metadata(base), err));
    json_object_set_new(draft->parameters, "retentionCheckEnabled",
                        json_string(run->asked.force ? "false" : "true"));
    set_number(draft->parameters, DW_VACUUM_TABLE_RETENTION,
               dw_property_interval_ms(run->metadata, DW_FILE_RETENTION_PROPERTY,
                                       DW_DEFAULT_FILE_RETENTION_MS));
    set_number(draft->parameters, DW_VACUUM_UNLOGGED_RETENTION, run->unlogged_retain_ms);
    if (run->asked.retain_ms >= 0)
        set_number(draft->parameters, DW_VACUUM_GIVEN_RETENTION, run->asked.retain_ms);
    dw_buf_printf(&draft->actions,
                  "{\"commitInfo\":{\"operationMetrics\":{\"numFilesToDelete\":\"%" PRId64
                  "\",\"sizeOfDataToDelete\":\"%" PRId64 "\"}}}\n",
                  run->planned_files - run->deleted_files, run->planned_bytes - run->deleted_bytes);
    return DW_OK;
}

static dw_code plan_end(void *context, const dw_snapshot *base, dw_draft *draft, dw_error *err)
{
    (void)base, (void)err;
    const vacuuming *run = context;
    json_object_set_new(draft->parameters, "status", json_string(run->status));
    dw_buf_printf(&draft->actions,
                  "{\"commitInfo\":{\"operationMetrics\":{\"numDeletedFiles\":\"%" PRId64 "\"}}}\n",
                  run->deleted_files);
    return DW_OK;
}

static dw_code record(vacuuming *run, const char *operation, dw_plan plan, dw_error *err)
{
    dw_cleanup(dw_outcome_free) dw_outcome step = {0};
    dw_code code = dw_table_transact(run->table, &run->call, operation, plan, run, &step, err);
    return dw_outcome_merge(run->out, &step, code);
}

/* Returns once writers can see that a vacuum is under way, and we have seen what they committed. */
static dw_code prepare_round(vacuuming *run, dw_error *err)
{
    do {
        if (run->announced_ms < dw_now_ms() - DW_VACUUM_LEASE_MS / 2) {
            run->announced_ms = dw_now_ms();
            DW_TRY(record(run, DW_VACUUM_START, plan_start, err));
            DW_TRY(dw_check_clock(run->garbage.log, run->out->version, err));
        }
        DW_TRY(catch_up(run, err));
    } while (run->announced_ms == 0);
    return DW_OK;
}

static size_t slice_size(const vacuuming *run)
{
    bool is_disk = run->garbage.log->store->capabilities.has_cheap_reads;
    return is_disk ? KEYS_IN_A_DISK_SLICE : KEYS_IN_A_REQUEST;
}

static dw_code delete_slice(void *context, size_t index, dw_error *err)
{
    const vacuuming *run = context;
    size_t first = index * slice_size(run);
    return dw_store_remove_many(run->garbage.log->store, run->keys.items + first,
                                dw_min(run->keys.count - first, slice_size(run)), err);
}

static dw_code delete_round(vacuuming *run, dw_progress_counter *counter, dw_error *err)
{
    const dw_map *stored = &run->garbage.stored.by_key;
    int64_t files = 0, bytes = 0;

    run->keys.count = 0;
    dw_arena_free(&run->text);
    for (; run->next < stored->entries.count; run->next++) {
        const dw_map_entry *entry = &stored->entries.items[run->next];
        const dw_stored_file *file = entry->pointer;
        if (!dw_garbage_includes(&run->garbage, entry))
            continue;
        if (run->keys.count >= KEYS_IN_A_ROUND)
            break;
        dw_str name = dw_last_step(entry->key);
        if (file->has_checksum)
            *dw_vector_push(&run->keys) =
                dw_arena_printf(&run->text, "%.*s.%s.crc", (int)(entry->key.size - name.size),
                                entry->key.data, name.data);
        *dw_vector_push(&run->keys) = entry->key.data;
        files++;
        bytes = dw_add_size(bytes, file->info.size);
    }
    size_t slices = (run->keys.count + slice_size(run) - 1) / slice_size(run);
    DW_TRY(dw_parallel(slices, slices, delete_slice, run, err));
    run->deleted_files += files;
    run->deleted_bytes = dw_add_size(run->deleted_bytes, bytes);
    return dw_progress_add(counter, files, bytes, err);
}

static dw_code delete_garbage(vacuuming *run, dw_error *err)
{
    dw_progress_counter counter =
        DW_PROGRESS_COUNTER(run->monitor, "deleting files", run->planned_files, run->planned_bytes);
    DW_TRY(dw_progress_add(&counter, 0, 0, err));
    while (run->next < run->garbage.stored.by_key.entries.count) {
        DW_TRY(prepare_round(run, err));
        DW_TRY(delete_round(run, &counter, err));
    }
    return DW_OK;
}

static dw_code delete_and_record(vacuuming *run, dw_error *err)
{
    dw_code code = delete_garbage(run, err);
    run->status = code == DW_OK ? "COMPLETED" : "FAILED";
    if (code == DW_OK)
        return record(run, DW_VACUUM_END, plan_end, err);
    dw_error ignored; /* the first failure is the one to tell */
    if (run->out->committed && code != DW_UNKNOWN)
        (void)record(run, DW_VACUUM_END, plan_end, &ignored);
    return code;
}

dw_code dw_table_vacuum(dw_table *table, const dw_call *call, const dw_retention *retention,
                        const dw_monitor *monitor, dw_outcome *out, dw_error *err)
{
    DW_TRY(dw_call_require_admin(call, "delete files", err));
    dw_outcome_begin(out, -1, call->dry_run);
    out->files.is_set = call->dry_run;
    dw_cleanup(vacuuming_free) vacuuming run = {.table = table,
                                                .call = dw_call_for_step(call),
                                                .asked = *retention,
                                                .monitor = monitor,
                                                .out = out,
                                                .garbage.log = dw_table_log(table)};
    DW_TRY(find_garbage(&run, err));
    /* A run that died after its last delete is closed too, since writers wait for its end. */
    if (!call->dry_run && (run.planned_files > 0 || run.found_open))
        DW_TRY(delete_and_record(&run, err));
    else
        DW_TRY(dw_table_make_durable(table, call, err));
    out->deleted_files = DW_FIGURE(call->dry_run ? run.planned_files : run.deleted_files);
    out->deleted_bytes = DW_FIGURE(call->dry_run ? run.planned_bytes : run.deleted_bytes);
    return DW_OK;
}
