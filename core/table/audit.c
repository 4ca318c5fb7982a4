#include "dw/audit.h"

#include "dw/system.h"
#include "dw/text.h"
#include "evidence/each_file.h"
#include "evidence/footer.h"
#include "evidence/gate_run.h"
#include "evidence/vector_file.h"
#include "mended.h"
#include "sample.h"
#include "superseded.h"

#include <inttypes.h>
#include <stdatomic.h>

typedef struct {
    dw_store *store;
    dw_log log;
    const dw_audit_request *request;
    dw_snapshot *snapshot;
    dw_findings findings;
    size_t sample_files; /* 0 to check every live file */
    dw_map added_at;     /* path to version, for a deep audit */
    dw_map appended;     /* paths that came as new rows since the schema or protocol last changed */
    int64_t widened_at;  /* the last version after which files may need re-spelling, or -1 */
    dw_add_target target;
    dw_respeller *respeller;
    bool readers_need_footers;
    _Atomic int64_t narrow_files, narrow_bytes;
} audit;

static void audit_free(audit *work)
{
    dw_respeller_freep(&work->respeller);
    dw_snapshot_freep(&work->snapshot);
    dw_findings_free(&work->findings);
    dw_map_free(&work->added_at);
    dw_map_free(&work->appended);
}

static void note_origins(audit *work, int64_t version, const dw_commit *commit)
{
    const dw_metadata *before = dw_snapshot_metadata(work->snapshot);
    const dw_protocol *protocol = dw_protocol_after(work->snapshot, commit);

    for (size_t i = 0; work->request->deep && i < commit->adds.count; i++) {
        const dw_file_action *add = &commit->adds.items[i];
        bool is_first = false;
        dw_map_put(&work->added_at, add->path, &is_first)->number = version;
        if (is_first && add->data_change && commit->removes.count == 0 &&
            !dw_str_is(commit->operation, "RESTORE"))
            dw_map_put(&work->appended, add->path, NULL);
    }
    if (commit->protocol ||
        (commit->metadata &&
         !(before && dw_str_equal(before->schema_text, commit->metadata->schema_text))))
        dw_map_free(&work->appended);
    if (before && commit->metadata && protocol) {
        dw_cleanup(dw_respeller_freep) dw_respeller *respeller =
            dw_respeller_new(commit->metadata, protocol, before);
        if (respeller)
            work->widened_at = version;
    }
}

static dw_code replay_commit(void *context, int64_t version, const dw_commit *commit, dw_error *err)
{
    audit *work = context;
    const dw_gate_input input = {
        .before = work->snapshot,
        .commit = commit,
        .policy = work->request->policy,
        .mode = DW_GATE_LANDED,
        .skip_repairable = true,
        .now_ms = dw_now_ms(),
    };

    DW_TRY(dw_gate_run(work->store, &input, DW_SKIP_FOOTERS, &work->findings, err));
    note_origins(work, version, commit);
    dw_snapshot_apply(work->snapshot, commit);
    return DW_OK;
}

/* The first version from which commits lead unbroken to `newest`. */
static int64_t first_unbroken(const dw_log_listing *listing, int64_t newest)
{
    int64_t first = newest + 1;
    while (first > 0 && dw_log_find_commit(listing, first - 1))
        first--;
    return first;
}

/* The oldest checkpoint's version from `least` on; `newest` if there is none. */
static int64_t next_checkpoint(const dw_log_listing *listing, int64_t least, int64_t newest)
{
    for (size_t i = 0; i < listing->checkpoints.count; i++)
        if (listing->checkpoints.items[i].version >= least)
            return listing->checkpoints.items[i].version;
    return newest;
}

/* The version after which the replay begins; -1 stands for the empty table. */
static int64_t choose_base(const dw_log_listing *listing, int64_t newest, int64_t since)
{
    int64_t first = first_unbroken(listing, newest);
    int64_t base = first == 0 ? -1 : next_checkpoint(listing, first - 1, newest);
    return since > base + 1 ? since - 1 : base;
}

static dw_code replay_from(audit *work, int64_t base, int64_t newest, dw_error *err)
{
    dw_snapshot_freep(&work->snapshot);
    if (base < 0)
        work->snapshot = dw_snapshot_new(&work->log);
    else
        DW_TRY(dw_snapshot_load(&work->log, base, &work->snapshot, err));
    return dw_log_each_commit(&work->log, base + 1, newest, replay_commit, work, err);
}

/* The newest version has loaded, so a damaged or archived past is a finding: go on from the next
 * checkpoint. */
static dw_code replay_commits(audit *work, int64_t newest, dw_error *err)
{
    dw_cleanup(dw_log_listing_free) dw_log_listing listing = {0};
    dw_report report = {.findings = &work->findings, .landed = true};

    DW_TRY(dw_log_list(&work->log, 0, false, &listing, err));
    for (int64_t base = choose_base(&listing, newest, work->request->since); base < newest;) {
        dw_code code = replay_from(work, base, newest, err);
        if (code == DW_OK)
            break;
        if (code != DW_CORRUPT && code != DW_NOT_FOUND && code != DW_UNSUPPORTED &&
            code != DW_UNAVAILABLE)
            return code;
        report.version = (work->snapshot ? dw_snapshot_version(work->snapshot) : base) + 1;
        base = next_checkpoint(&listing, report.version, newest);
        dw_raise(&report, DW_RULE_HISTORY_UNREADABLE, NULL,
                 "versions %" PRId64 " to %" PRId64 " were not audited: %s", report.version, base,
                 err->message);
    }
    dw_report_finish(&report);
    dw_snapshot_freep(&work->snapshot);
    return DW_OK;
}

static void raise_contradiction(void *findings, int64_t version, const char *message)
{
    dw_report report = {.findings = findings, .version = version, .landed = true};
    dw_raise(&report, DW_RULE_CONTRADICTS_COMMITS, NULL, "%s", message);
}

static dw_code check_live_file(void *context, const dw_file_action *file, dw_report *report,
                               dw_error *err)
{
    audit *work = context;
    const dw_map_entry *origin = dw_map_find(&work->added_at, file->path);
    dw_cleanup(dw_fetched_free) dw_fetched fetched = {0};

    if (work->request->deep || work->readers_need_footers ||
        (work->respeller && dw_respeller_needs_footer(work->respeller, file)))
        DW_TRY(dw_footer_fetch(work->store, file, false, &fetched, err));
    report->version = work->widened_at;
    if (work->respeller)
        dw_respell(work->respeller, file, fetched.footer, NULL, report);

    dw_evidence evidence = dw_footer_evidence(&fetched);
    evidence.was_live = true;
    evidence.was_appended = dw_map_find(&work->appended, file->path) != NULL;
    report->version = origin ? origin->number : -1;
    if (work->readers_need_footers)
        dw_gate_check_file_readers(&work->target, file, &evidence, report);
    if (!work->request->deep)
        return DW_OK;
    if (dw_gate_check_add(&work->target, file, &evidence, report)) {
        work->narrow_files++;
        work->narrow_bytes += fetched.footer ? fetched.footer->file_size : 0;
    }
    DW_TRY(dw_footer_check_values(&fetched, &work->target, file, &evidence, report, err));
    return dw_check_vector_file(work->store, file, false, report, err);
}

typedef struct {
    audit *work;
    dw_sample sample;
} sampled_audit;

static dw_code check_sampled_file(void *context, size_t index, dw_report *report, dw_error *err)
{
    const sampled_audit *sampled = context;
    return check_live_file(sampled->work, &sampled->sample.files.items[index], report, err);
}

static dw_code check_sample(audit *work, const dw_snapshot *newest, dw_report *report,
                            dw_error *err)
{
    sampled_audit sampled = {.work = work};
    dw_code code =
        dw_sample_live_files(work->store, newest, work->sample_files, &sampled.sample, err);
    if (code == DW_OK)
        code = dw_check_each(work->store, sampled.sample.files.count, check_sampled_file, &sampled,
                             report, err);
    dw_sample_free(&sampled.sample);
    return code;
}

static void note_unsafe_filters(const dw_metadata *metadata, dw_report *report)
{
    for (size_t i = 0; i < dw_schema_field_count(metadata->schema); i++) {
        const dw_field *field = dw_schema_field(metadata->schema, i);
        for (size_t k = 0; k < field->change_count; k++)
            if (dw_raise_if_filters_unsafe(report, metadata, field, &field->changes[k].from))
                break;
    }
}

static dw_code note_row_ids(void *ranges, const dw_file_action *add, dw_error *err)
{
    (void)err;
    dw_live_row_ids_add(ranges, add);
    return DW_OK;
}

static dw_code check_row_ids(const dw_snapshot *newest, dw_report *report, dw_error *err)
{
    dw_cleanup(dw_live_row_ids_free) dw_live_row_ids ranges = {0};

    if (!dw_metadata_enables(dw_snapshot_metadata(newest), dw_snapshot_protocol(newest),
                             DW_FEATURE_ROW_TRACKING, DW_ENABLE_ROW_TRACKING))
        return DW_OK;
    DW_TRY(dw_log_scan_files(dw_snapshot_log(newest), dw_snapshot_version(newest), note_row_ids,
                             &ranges, err));
    dw_gate_check_live_row_ids(&ranges, report);
    return DW_OK;
}

static dw_code check_newest(audit *work, const dw_snapshot *newest, dw_error *err)
{
    int64_t version = dw_snapshot_version(newest);
    dw_report report = {.findings = &work->findings, .version = version, .landed = true};

    bool needs_checkpoint = false;

    work->target = (dw_add_target){
        .table = dw_definition_of(newest, NULL),
        .mode = DW_GATE_LANDED,
        .skip_repairable = true,
        .is_deep_audit = work->request->deep,
        .readers = work->request->policy.readers,
    };
    work->readers_need_footers = dw_gate_readers_need_footers(&work->target);
    work->respeller =
        dw_respeller_new(work->target.table.metadata, work->target.table.protocol, NULL);
    dw_gate_check_state(newest, &report);
    bool with_stats =
        work->request->deep || (work->respeller && dw_respeller_needs_stats(work->respeller));
    if (work->sample_files > 0 && dw_snapshot_file_count(newest) > (int64_t)work->sample_files)
        DW_TRY(check_sample(work, newest, &report, err));
    else if (work->request->deep || work->respeller || work->readers_need_footers)
        DW_TRY(dw_check_each_live(work->store, newest, with_stats, check_live_file, work, &report,
                                  err));
    report.version = version;
    if (work->request->deep)
        DW_TRY(check_row_ids(newest, &report, err));
    DW_TRY(dw_find_unportable_adds(newest, &needs_checkpoint, err));
    if (needs_checkpoint && report.raised[DW_RULE_PARTITION_VALUE_UNPORTABLE] == 0)
        dw_raise(&report, DW_RULE_CHECKPOINT_NEEDED, NULL,
                 "the log holds superseded partition values that DuckDB fails on or filters by");
    dw_gate_check_state_readers(&work->target, &report);
    if (work->narrow_files > 0)
        dw_raise(&report, DW_RULE_FILES_AWAIT_REWRITE, NULL,
                 "%" PRId64 " of %" PRId64
                 " live files (%s) still hold a column in its type from before a widening",
                 (int64_t)work->narrow_files, dw_snapshot_file_count(newest),
                 dw_format_size(work->narrow_bytes).text);
    if (work->narrow_files > 0)
        note_unsafe_filters(dw_snapshot_metadata(newest), &report);
    dw_report_finish(&report);
    return DW_OK;
}

/* The newest state repeats what its history has shown, and there the version is the right one. */
static void append_unseen(dw_findings *out, const dw_findings *past, const dw_findings *present)
{
    dw_cleanup(dw_map_free) dw_map seen = {0};

    dw_findings_append(out, past);
    for (size_t i = 0; i < past->list.count; i++)
        dw_map_put(&seen, dw_str_of(past->list.items[i].message), NULL);
    for (size_t i = 0; i < present->list.count; i++) {
        bool is_first = false;
        dw_map_put(&seen, dw_str_of(present->list.items[i].message), &is_first);
        if (is_first)
            dw_findings_add(out, &present->list.items[i]);
    }
}

/* Only the files can show that a fault is mended. An audit that is not deep reads them for that
 * alone, and reports nothing else that they show. */
static dw_code excuse_mended(const audit *work, const dw_snapshot *newest, dw_findings *of_commits,
                             dw_error *err)
{
    if (work->request->deep)
        return dw_excuse_mended(newest, &work->findings, of_commits, err);
    const dw_audit_request request = {.deep = true, .policy = work->request->policy};
    dw_cleanup(audit_free)
        audit deep = {.store = work->store, .request = &request, .widened_at = -1};
    DW_TRY(check_newest(&deep, newest, err));
    return dw_excuse_mended(newest, &deep.findings, of_commits, err);
}

static bool reports_absent_file(const dw_findings *findings)
{
    for (size_t i = 0; i < findings->list.count; i++) {
        dw_rule rule = dw_rule_of(&findings->list.items[i]);
        if (rule == DW_RULE_FILE_MISSING || rule == DW_RULE_INVALID_DELETION_VECTOR)
            return true;
    }
    return false;
}

/* Whether a commit since `audited` has removed one of its files, which a vacuum may then delete. */
static bool has_removed_files_since(const dw_snapshot *audited)
{
    dw_cleanup(dw_snapshot_freep) dw_snapshot *now = NULL;
    dw_error ignored; /* then the findings stand */
    if (dw_snapshot_load(dw_snapshot_log(audited), DW_NEWEST, &now, &ignored) != DW_OK)
        return false;
    dw_file_action file;
    for (size_t at = 0; dw_snapshot_next_file(audited, &at, &file);)
        if (!dw_snapshot_has_file(now, &file))
            return true;
    return false;
}

/* If `was_overtaken` is not NULL and comes back true, nothing was added to *out. */
static dw_code audit_once(dw_store *store, const dw_audit_request *request, bool *was_overtaken,
                          dw_findings *out, dw_error *err)
{
    dw_cleanup(dw_snapshot_freep) dw_snapshot *newest = NULL;
    dw_cleanup(dw_findings_free) dw_findings past = {0};
    dw_cleanup(audit_free) audit work = {
        .store = store, .log = {.store = store}, .request = request, .widened_at = -1};

    DW_TRY(dw_snapshot_load(&work.log, DW_NEWEST, &newest, err));
    dw_findings_append(&past, dw_snapshot_warnings(newest));
    if (!request->skip_commits) {
        DW_TRY(dw_log_find_contradictions(&work.log, newest, request->since, raise_contradiction,
                                          &past, err));
        DW_TRY(replay_commits(&work, dw_snapshot_version(newest), err));
    }
    dw_cleanup(dw_findings_free) dw_findings of_commits = work.findings;
    bool has_faulty_commit = dw_findings_first_error(&of_commits);
    work.findings = (dw_findings){0};
    work.sample_files = has_faulty_commit ? 0 : request->sample_files;
    DW_TRY(check_newest(&work, newest, err));
    if (was_overtaken && reports_absent_file(&work.findings) && has_removed_files_since(newest)) {
        *was_overtaken = true;
        return DW_OK;
    }
    if (has_faulty_commit)
        DW_TRY(excuse_mended(&work, newest, &of_commits, err));
    dw_findings_append(&past, &of_commits);
    dw_protocol_fit_hints(dw_snapshot_protocol(newest), &past);
    dw_protocol_fit_hints(dw_snapshot_protocol(newest), &work.findings);
    append_unseen(out, &past, &work.findings);
    return DW_OK;
}

/* A compaction and a vacuum with a short retention can both happen during an audit, and the files
 * that it then misses are not lost. It starts again only once, so that a busy table gets a verdict.
 */
dw_code dw_audit(dw_store *store, const dw_audit_request *request, dw_findings *out, dw_error *err)
{
    bool was_overtaken = false;
    DW_TRY(audit_once(store, request, &was_overtaken, out, err));
    return was_overtaken ? audit_once(store, request, NULL, out, err) : DW_OK;
}
