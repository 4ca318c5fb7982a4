/* `commit`: a job's own actions, either completed and moved to the newest version, or verbatim. */
#include "conflicts.h"
#include "dw/text.h"
#include "engine/engine.h"
#include "evidence/gate_run.h"
#include "job_actions.h"
#include "set.h"

#include <inttypes.h>

#define UNDECIDED (-2) /* a read version that the first snapshot will supply */

typedef struct {
    dw_table *table;
    const dw_commit *commit;
    dw_read_set reads;
    int64_t read_version;
    int64_t checked_to; /* the newest version that was searched for conflicts */
} commit_plan;

static dw_code check_read_version(commit_plan *plan, const dw_snapshot *base, dw_error *err)
{
    int64_t newest = dw_snapshot_version(base);
    if (plan->read_version == UNDECIDED)
        plan->read_version = plan->checked_to = newest;
    if (plan->read_version <= newest)
        return DW_OK;
    dw_error_set(err, DW_ERR_VERSION_AHEAD,
                 "the commit builds on version %" PRId64 ", but the table is at %" PRId64,
                 plan->read_version, newest);
    return dw_error_hint(err, "Check that the writer read this table, and not another.");
}

/* Finding the same bytes there means that an earlier answer was lost. */
static dw_code plan_verbatim(void *context, const dw_snapshot *base, dw_draft *draft, dw_error *err)
{
    commit_plan *plan = context;
    DW_TRY(check_read_version(plan, base, err));
    int64_t version = plan->read_version + 1;
    draft->verbatim = true;
    if (plan->read_version == dw_snapshot_version(base)) {
        dw_buf_put(&draft->actions, plan->commit->bytes);
        return DW_OK;
    }
    dw_cleanup(dw_buf_free) dw_buf there = {0};
    dw_code code = dw_log_read(dw_snapshot_log(base), version, &there, err);
    if (code != DW_OK && code != DW_NOT_FOUND)
        return code;
    if (dw_str_equal(dw_buf_str(&there), plan->commit->bytes)) {
        draft->outcome->version = version;
        draft->outcome->duplicate = DW_FIGURE(true);
        return DW_OK;
    }
    dw_table_note_rival(plan->table, version);
    dw_error_set(err, DW_ERR_VERSION_TAKEN,
                 "version %" PRId64 " exists already; the table is at %" PRId64, version,
                 dw_snapshot_version(base));
    return dw_error_hint(err, "Check the commits since for conflicts, and try the next version.");
}

static bool repeats_transactions(const dw_snapshot *base, const dw_commit *commit)
{
    for (size_t i = 0; i < commit->txns.count; i++) {
        const dw_txn *recorded = dw_snapshot_find_txn(base, commit->txns.items[i].app_id);
        if (!recorded || commit->txns.items[i].version > recorded->version)
            return false;
    }
    return commit->txns.count > 0;
}

static json_t *meaning_of(const dw_metadata *metadata)
{
    dw_cleanup(dw_schema_freep) dw_schema *schema = dw_schema_copy(metadata->schema);
    dw_type_history_remove_all(schema);
    json_t *meaning = json_pack("[s, o, o]", metadata->id, dw_schema_to_json(schema),
                                dw_metadata_configuration_json(metadata));
    const char *members[] = {"name", "description", "partitionColumns"};
    for (size_t i = 0; i < DW_COUNT(members); i++) {
        dw_str text = dw_json_member(metadata->json, members[i]);
        json_t *value = text.data ? json_loadb(text.data, text.size, JSON_DECODE_ANY, NULL) : NULL;
        json_array_append_new(meaning, value ? value : dw_json_text(text));
    }
    return meaning;
}

/* Two jobs that ask for the same change both succeed, and it is recorded once. */
static void waive_what_is_done(dw_read_set *reads, const dw_snapshot *base)
{
    const dw_commit *commit = reads->commit;
    if (commit->protocol)
        reads->changes_protocol = !dw_protocol_equal(commit->protocol, dw_snapshot_protocol(base));
    if (commit->metadata) {
        dw_json_auto *wanted = meaning_of(commit->metadata);
        dw_json_auto *present = meaning_of(dw_snapshot_metadata(base));
        reads->changes_metadata = !json_equal(wanted, present);
    }
}

static dw_code check_winners(commit_plan *plan, const dw_snapshot *base, dw_error *err)
{
    dw_read_set *reads = &plan->reads;
    bool had_waived = reads->changes_metadata != (plan->commit->metadata != NULL) ||
                      reads->changes_protocol != (plan->commit->protocol != NULL);
    int64_t first = (had_waived ? plan->read_version : plan->checked_to) + 1;
    waive_what_is_done(reads, base);
    const char *isolation = dw_property_text(dw_snapshot_metadata(base), "delta.isolationLevel");
    reads->serializable = isolation && strcasecmp(isolation, "Serializable") == 0;
    DW_TRY(dw_check_conflicts(reads, first, dw_snapshot_version(base), err));
    plan->checked_to = dw_snapshot_version(base);
    return DW_OK;
}

static void print_actions(dw_buf *out, const dw_read_set *reads, const dw_snapshot *base)
{
    const dw_commit *commit = reads->commit;
    size_t printed = 0;
    for (size_t i = 0; i < commit->actions.count; i++) {
        const dw_action *action = &commit->actions.items[i];
        if ((action->kind == DW_ACTION_METADATA && !reads->changes_metadata) ||
            (action->kind == DW_ACTION_PROTOCOL && !reads->changes_protocol))
            continue;
        if (action->kind == DW_ACTION_METADATA) {
            dw_print_job_metadata(out, base, commit);
        } else if (action->kind == DW_ACTION_REMOVE) {
            dw_print_job_remove(out, base, &commit->removes.items[action->index]);
        } else {
            dw_buf_put(out, action->line);
            dw_buf_putc(out, '\n');
        }
        printed += action->kind != DW_ACTION_COMMIT_INFO;
    }
    if (printed == 0 && (commit->metadata || commit->protocol))
        out->size = 0;
}

static dw_code plan_completed(void *context, const dw_snapshot *base, dw_draft *draft,
                              dw_error *err)
{
    commit_plan *plan = context;
    DW_TRY(check_read_version(plan, base, err));
    if (repeats_transactions(base, plan->commit)) {
        draft->outcome->duplicate = DW_FIGURE(true);
        return DW_OK;
    }
    if (plan->read_version < dw_snapshot_version(base))
        DW_TRY(check_winners(plan, base, err));
    print_actions(&draft->actions, &plan->reads, base);
    int64_t corrected;
    DW_TRY(dw_correct_adds(dw_table_store(plan->table), base, &draft->actions, &corrected,
                           &draft->findings, err));
    if (corrected > 0)
        draft->outcome->corrected_files = DW_FIGURE(corrected);
    return DW_OK;
}

/* A commit that was right for the version it read has lost a race, and is no fault of the job. */
static dw_code blame_refusal(commit_plan *plan, const dw_transaction *transaction, dw_error *err)
{
    dw_cleanup(dw_snapshot_freep) dw_snapshot *read = NULL;
    dw_error ignored;
    if (plan->checked_to == plan->read_version || plan->read_version < 0 ||
        dw_snapshot_load(dw_table_log(plan->table), plan->read_version, &read, &ignored) != DW_OK)
        return DW_REFUSED;
    plan->reads.changes_metadata = plan->commit->metadata != NULL;
    plan->reads.changes_protocol = plan->commit->protocol != NULL;
    if (dw_transaction_rehearse(plan->table, transaction, read, &ignored) != DW_OK)
        return DW_REFUSED;
    dw_error_set(err, DW_ERR_TABLE_CHANGED,
                 "the commit was valid at version %" PRId64 ", but no longer is: %s",
                 plan->read_version, err->message);
    return dw_error_hint(err, "Read the table again, and build the commit on its newest version.");
}

/* Readers skip what they do not know, so the job would lose the action and hear of success. */
static dw_code refuse_misspelled(const dw_action *unknown, dw_error *err)
{
    dw_scan scan = dw_scan_begin(unknown->line);
    dw_str key;

    for (dw_scan_object(&scan); dw_scan_member(&scan, &key); dw_scan_skip(&scan)) {
        const char *meant = dw_str_is(key, "path") ? "add" : NULL;
        for (dw_action_kind kind = DW_ACTION_ADD; kind <= DW_ACTION_COMMIT_INFO; kind++)
            if (dw_equal_folded(key, dw_str_of(dw_action_name(kind))))
                meant = dw_action_name(kind);
        if (!meant || dw_str_is(key, meant))
            continue;
        dw_error_set(err, DW_ERR_MALFORMED_ACTION,
                     "line %zu: `%.*s` is no action, so readers would ignore the line",
                     unknown->line_number, DW_STR_ARG(key));
        return dw_error_hint(err, "Put each action under its exact name, as in {\"%s\": {...}}.",
                             meant);
    }
    return DW_OK;
}

static dw_code parse_actions(const dw_commit_request *request, dw_buf *text, dw_commit *out,
                             dw_error *err)
{
    if (!request->verbatim)
        DW_TRY(dw_read_saved_actions(request->actions, text, err));
    DW_TRY(dw_commit_parse(request->verbatim ? request->actions : dw_buf_str(text), DW_STRICT, out,
                           err));
    bool has_action = false;
    for (size_t i = 0; i < out->actions.count; i++) {
        if (out->actions.items[i].kind == DW_ACTION_UNKNOWN)
            DW_TRY(refuse_misspelled(&out->actions.items[i], err));
        else
            has_action = true;
    }
    if (has_action)
        return DW_OK;
    dw_error_set(err, DW_ERR_NO_ACTIONS, "the commit holds no Delta action");
    return dw_error_hint(err, "Send objects such as {\"add\": {...}} or {\"metaData\": {...}}.");
}

dw_code dw_table_commit(dw_table *table, const dw_call *call, const dw_commit_request *request,
                        dw_outcome *out, dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf text = {0};
    dw_cleanup(dw_commit_free) dw_commit commit = {0};
    DW_TRY(parse_actions(request, &text, &commit, err));
    int64_t read_version = request->read_version >= 0 ? request->read_version : UNDECIDED;
    if (request->verbatim && request->creates)
        read_version = -1;
    commit_plan plan = {table, &commit, dw_read_set_of(dw_table_log(table), &commit), read_version,
                        read_version};
    plan.reads.vouches_for_rows = call->constraints_enforced;
    dw_transaction transaction = {call, "WRITE", request->verbatim ? plan_verbatim : plan_completed,
                                  &plan, .may_create = commit.protocol && commit.metadata};
    dw_code code = dw_transaction_run(table, &transaction, out, err);
    if (code == DW_REFUSED && !request->verbatim)
        code = blame_refusal(&plan, &transaction, err);
    if (code == DW_OK && !request->verbatim && out->after.metadata != out->before.metadata)
        dw_warn_of_misspelt_keys(out->before.metadata, out->after.metadata, &out->findings);
    dw_read_set_free(&plan.reads);
    return code;
}
