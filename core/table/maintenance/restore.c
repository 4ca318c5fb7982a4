/* Commits the difference between the newest version and an earlier one, as Spark's RESTORE does.
 * The protocol never goes down, and transactions, row ids and other counters never go back. */
#include "dw/report.h"
#include "dw/system.h"
#include "engine/deletions.h"
#include "evidence/each_file.h"
#include "evidence/gate_run.h"
#include "job_actions.h"
#include "steps.h"

#include <inttypes.h>
#include <stdlib.h>

typedef struct {
    dw_store *store;
    dw_snapshot *old;
    dw_file_actions files; /* its live ones, with all their fields */
    dw_arena arena;
} restoring;

static void restoring_free(restoring *work)
{
    dw_snapshot_freep(&work->old);
    free(work->files.items);
    dw_arena_free(&work->arena);
}

static dw_code keep_file(void *context, const dw_file_action *add, dw_error *err)
{
    (void)err;
    restoring *work = context;
    *dw_vector_push(&work->files) = dw_file_copy(add, &work->arena);
    return DW_OK;
}

/* The gate checks the files that return. This covers those that stayed, too. */
static dw_code check_exists(void *context, size_t index, dw_report *report, dw_error *err)
{
    const restoring *work = context;
    const dw_file_action *file = &work->files.items[index];
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    dw_file_info info;

    if (!dw_path_to_key(work->store, file->path, &key))
        return DW_OK;
    dw_code code = work->store->ops->stat(work->store, dw_buf_cstr(&key), &info, err);
    if (code == DW_NOT_FOUND)
        dw_raise_with_hint(report, DW_RULE_FILE_MISSING, NULL,
                           "Choose a later version from `deltawarden history`, or put the file "
                           "back from a backup.",
                           "version %" PRId64 " needs %.*s, which is gone",
                           dw_snapshot_version(work->old), DW_STR_ARG(file->path));
    return code == DW_STORAGE ? code : DW_OK;
}

static dw_code note_retention(void *retention_ms, const dw_snapshot *snapshot, dw_error *err)
{
    (void)err;
    *(int64_t *)retention_ms = dw_property_interval_ms(
        dw_snapshot_metadata(snapshot), DW_FILE_RETENTION_PROPERTY, DW_DEFAULT_FILE_RETENTION_MS);
    return DW_OK;
}

static dw_code note_vacuum(void *is_open, int64_t version, const dw_commit *commit, dw_error *err)
{
    (void)version, (void)err;
    bool starts = dw_str_is(commit->operation, DW_VACUUM_START);
    if (starts || dw_str_is(commit->operation, DW_VACUUM_END))
        *(bool *)is_open = starts;
    return DW_OK;
}

/* The engine sees a vacuum's start only in the commits after its checkpoint, and on a busy table a
 * checkpoint follows within seconds. So for a version that is past the retention, whose files any
 * vacuum deletes, the recent commits are read too. The table is loaded first, so that the engine
 * sees a start that comes later. */
static dw_code check_no_vacuum_runs(dw_table *table, int64_t version, dw_error *err)
{
    const dw_log *log = dw_table_log(table);
    dw_cleanup(dw_log_listing_free) dw_log_listing listing = {0};
    int64_t retention_ms = 0, now_ms = dw_now_ms();
    DW_TRY(dw_table_inspect(table, note_retention, &retention_ms, err));
    DW_TRY(dw_log_list(log, version + 1, true, &listing, err));
    const dw_log_file *commits = listing.commits.items;
    size_t count = listing.commits.count, first = count;
    if (count == 0 ||
        (commits[0].version == version + 1 && commits[0].info.modified_ms > now_ms - retention_ms))
        return DW_OK;
    while (first > 0 && commits[first - 1].info.modified_ms > now_ms - DW_VACUUM_LEASE_MS)
        first--;
    bool is_open = false;
    if (first < count)
        DW_TRY(dw_log_each_commit(log, commits[first].version, commits[count - 1].version,
                                  note_vacuum, &is_open, err));
    if (!is_open)
        return DW_OK;
    dw_error_set(err, DW_ERR_VACUUM_UNDER_WAY,
                 "a vacuum is under way, and may delete the files of version %" PRId64, version);
    return dw_error_hint(err, "Try again when it has ended. If it died, run `deltawarden vacuum`.");
}

/* Of the features that the table has dropped since, those that the old version uses. */
static dw_feature_set lost_features(const restoring *work, const dw_protocol *now)
{
    dw_definition old = dw_definition_of(work->old, NULL);
    dw_feature_set used = dw_gate_missing_features(old.metadata, now);
    if (dw_schema_has_type_history(old.metadata->schema) || (used & DW_WIDENING_FEATURES))
        used |= dw_protocol_has_any(now, DW_WIDENING_FEATURES) ? 0 : DW_WIDENING_FEATURES;
    if (old.clustering.data)
        used |= DW_FEATURE_BIT(DW_FEATURE_CLUSTERING);
    for (size_t i = 0; i < work->files.count; i++)
        if (work->files.items[i].vector)
            used |= DW_FEATURE_BIT(DW_FEATURE_DELETION_VECTORS);
    return used & old.protocol->writers & ~now->writers;
}

/* A checkpoint spells and orders things in its own way. */
static bool is_same_json(dw_str a, dw_str b)
{
    if (!a.data || !b.data)
        return a.data == b.data;
    if (dw_str_equal(a, b))
        return true;
    dw_json_auto *left = json_loadb(a.data, a.size, JSON_DECODE_ANY, NULL);
    dw_json_auto *right = json_loadb(b.data, b.size, JSON_DECODE_ANY, NULL);
    return json_equal(left, right);
}

static bool is_same_metadata(dw_str a, dw_str b)
{
    static const char *const members[] = {
        "id", "name", "description", "schemaString", "partitionColumns", "configuration"};
    for (size_t i = 0; i < DW_COUNT(members); i++)
        if (!is_same_json(dw_json_member(a, members[i]), dw_json_member(b, members[i])))
            return false;
    return true;
}

static void print_definition(dw_buf *out, const restoring *work, const dw_snapshot *base)
{
    dw_definition old = dw_definition_of(work->old, NULL), now = dw_definition_of(base, NULL);
    dw_feature_set lost = lost_features(work, now.protocol);
    dw_cleanup(dw_protocol_releasep) const dw_protocol *protocol =
        dw_protocol_with(now.protocol, lost);
    if (lost)
        dw_protocol_print(out, protocol);

    dw_cleanup(dw_buf_free) dw_buf restored = {0};
    dw_print_restored_metadata(&restored, base, old.metadata, protocol);
    if (!is_same_metadata(dw_json_member(dw_buf_str(&restored), "metaData"), now.metadata->json))
        dw_buf_put(out, dw_buf_str(&restored));

    dw_str clustering = old.clustering;
    if (!clustering.data && now.clustering.data)
        clustering =
            DW_STR("{\"clusteringColumns\":[],\"domainName\":\"" DW_CLUSTERING_DOMAIN "\"}");
    if (!is_same_json(clustering, now.clustering))
        dw_print_domain(
            out, &(dw_domain){.domain = DW_STR(DW_CLUSTERING_DOMAIN), .configuration = clustering});
}

static void print_files(dw_buf *out, const restoring *work, const dw_snapshot *base)
{
    int64_t now_ms = dw_now_ms();
    dw_file_action live;
    for (size_t at = 0; dw_snapshot_next_file(base, &at, &live);)
        if (!dw_snapshot_has_file(work->old, &live))
            dw_print_remove(out, &live, now_ms, true);

    /* A file that stayed may since have got bounds and partition values in other types. */
    dw_definition old = dw_definition_of(work->old, NULL);
    bool retypes = !dw_has_columns_of(&old, base);
    /* The gate checks only files that are added, and these may never have fitted those columns. */
    bool repartitions =
        !is_same_json(dw_json_member(old.metadata->json, "partitionColumns"),
                      dw_json_member(dw_snapshot_metadata(base)->json, "partitionColumns"));
    for (size_t i = 0; i < work->files.count; i++) {
        dw_file_action add = work->files.items[i];
        bool stayed =
            dw_snapshot_has_file(base, &add) && dw_snapshot_find_file(base, add.path, &live);
        bool is_same = stayed && is_same_json(add.partition_values, live.partition_values);
        if (is_same && !retypes && !repartitions)
            continue;
        add.data_change = !stayed;
        if (stayed)
            add.path = live.path;
        dw_print_add(out, &add);
    }
}

static dw_code plan_restore(void *context, const dw_snapshot *base, dw_draft *draft, dw_error *err)
{
    const restoring *work = context;
    int64_t corrected = 0;

    print_definition(&draft->actions, work, base);
    print_files(&draft->actions, work, base);
    draft->restores = draft->keeps_row_ids = true;
    json_object_set_new(draft->parameters, "version",
                        json_sprintf("%" PRId64, dw_snapshot_version(work->old)));
    /* The old version may be from before a repair. */
    return dw_correct_adds(work->store, base, &draft->actions, &corrected, &draft->findings, err);
}

dw_code dw_table_restore(dw_table *table, const dw_call *call, int64_t version, dw_outcome *out,
                         dw_error *err)
{
    const dw_log *log = dw_table_log(table);
    dw_cleanup(restoring_free) restoring work = {.store = dw_table_store(table)};
    dw_report report = {.findings = &out->findings, .version = -1};

    DW_TRY(dw_call_require_admin(call, "restore a version", err));
    DW_TRY(dw_log_check_checkpoint(log, err));
    DW_TRY(dw_snapshot_load(log, version, &work.old, err));
    DW_TRY(dw_protocol_check_write(dw_snapshot_protocol(work.old), err));
    DW_TRY(check_no_vacuum_runs(table, version, err));
    DW_TRY(dw_log_scan_files(log, version, keep_file, &work, err));
    DW_TRY(dw_check_each(work.store, work.files.count, check_exists, &work, &report, err));
    dw_report_finish(&report);
    DW_TRY(dw_refuse_on_error(&out->findings, err));

    dw_call restore = *call;
    restore.constraints_enforced = true; /* the rules return with the rows that met them */
    return dw_table_transact(table, &restore, "RESTORE", plan_restore, &work, out, err);
}
