/* Several appends share one commit, and each gets its own answer. The plan runs once for each
 * attempt of the engine, and each time decides every request anew, from UNDECIDED to one of the
 * other states of dw_append_state. These hold throughout:
 *
 * - A request is taken only if it was staged against the very definition that the commit follows.
 * - No two requests in a commit share a path, an idempotency key or a transaction. The later one is
 *   deferred, and the next commit finds it a duplicate.
 * - One request's fault never fails another: if the gate refuses a shared commit, each is tried
 * alone.
 * - A failure of the commit itself is everyone's, since any verdict may rest on an old snapshot. */
#include "append/batch.h"

#include "append/duplicates.h"
#include "dw/limits.h"
#include "dw/system.h"
#include "engine/engine.h"
#include "schema_change.h"

#include <stdlib.h>

#define FULL_BATCH_BYTES (32 * DW_MIB)

typedef struct {
    dw_table *table;
    dw_pending_append *first;
    /* What the requests taken so far bring. */
    size_t taken;
    json_t *keys, *callers;
    dw_map names; /* their paths, keys and transactions, each after a letter for its kind */
    dw_map txns;  /* the highest version of each application */
    dw_identity_reaches reaches;
    dw_buf scratch;
} batch;

static void batch_free(batch *work)
{
    json_decref(work->keys);
    json_decref(work->callers);
    dw_map_free(&work->names);
    dw_map_free(&work->txns);
    free(work->reaches.items);
    dw_buf_free(&work->scratch);
}

/* Whether a request that was taken has this name. With `record`, it has from now on. */
static bool is_taken(batch *work, bool record, char kind, const char *name, int64_t number)
{
    if (!name)
        return false;
    work->scratch.size = 0;
    dw_buf_putc(&work->scratch, kind);
    dw_buf_append(&work->scratch, &number, sizeof number);
    dw_buf_puts(&work->scratch, name);
    bool added = !dw_map_find(&work->names, dw_buf_str(&work->scratch));
    if (record && added)
        dw_map_put(&work->names, dw_buf_str(&work->scratch), NULL);
    return !added;
}

/* The same for all the names by which a request could be a repeat. */
static bool match_names(batch *work, const dw_incoming *incoming, bool record)
{
    const dw_append_request *request = incoming->request;
    bool found = is_taken(work, record, 'k', incoming->call->idempotency_key, 0);
    found |= is_taken(work, record, 't', request->txn_app, request->txn_version);
    for (size_t i = 0; i < incoming->file_count; i++)
        found |= is_taken(work, record, 'p', incoming->files[i].path, 0);
    return found;
}

/* The findings of the files that count, capped as the gate caps them. */
static void gather_findings(dw_pending_append *append)
{
    const dw_incoming *incoming = append->incoming;
    dw_findings *findings = &append->outcome->findings;
    dw_findings_append(findings, &incoming->findings);
    dw_report report = {.findings = findings, .version = -1};
    for (size_t i = 0; i < incoming->file_count; i++)
        if (!append->committed_before[i] && incoming->files[i].findings.list.count > 0)
            dw_report_merge(&report, &incoming->files[i].report);
    dw_report_finish(&report);
}

/* Whether staging left out a file that is due after all, or let a committed one shape the schema,
 * fail the request or go without a stamp. */
static bool staged_other_files(const dw_pending_append *append)
{
    const dw_incoming *incoming = append->incoming;
    bool files_mattered =
        incoming->evolved || incoming->findings.list.count > 0 || incoming->failure.code != DW_OK;
    for (size_t i = 0; i < incoming->file_count; i++)
        if (incoming->files[i].left_out != append->committed_before[i] &&
            (incoming->files[i].left_out || files_mattered || dw_awaits_stamp(append, i)))
            return true;
    return false;
}

static void decide(batch *work, const dw_snapshot *base, dw_pending_append *append, bool full)
{
    const dw_incoming *incoming = append->incoming;
    dw_outcome_free(append->outcome);
    append->state = DW_APPEND_FAILED;
    if (dw_find_duplicate(work->table, base, append, append->err) != DW_OK ||
        append->state == DW_APPEND_DUPLICATE)
        return;
    if (!dw_definition_is_same(&incoming->definition, dw_definition_of(base, NULL)) ||
        staged_other_files(append)) {
        append->state = DW_APPEND_STALE;
    } else if (full || match_names(work, incoming, false)) {
        append->state = DW_APPEND_DEFERRED;
    } else if (incoming->failure.code != DW_OK) {
        *append->err = incoming->failure;
    } else {
        gather_findings(append);
        /* An evolution goes on to the gate, so that its refusal lists every finding. */
        if (incoming->evolved ||
            dw_refuse_on_error(&append->outcome->findings, append->err) == DW_OK)
            append->state = DW_APPEND_TAKEN;
    }
}

/* A new column may need timestampNtz. With type widening, the schema change adds that itself. */
static void print_protocol(dw_buf *out, const dw_snapshot *base, const dw_schema *schema)
{
    const dw_protocol *protocol = dw_snapshot_protocol(base);
    if ((protocol->writers & DW_WIDENING_FEATURES) ||
        dw_protocol_has(protocol, DW_FEATURE_TIMESTAMP_NTZ) ||
        !dw_schema_uses(schema, DW_TYPE_TIMESTAMP_NTZ))
        return;
    dw_cleanup(dw_protocol_releasep) const dw_protocol *needed =
        dw_protocol_with(protocol, DW_FEATURE_BIT(DW_FEATURE_TIMESTAMP_NTZ));
    dw_protocol_print(out, needed);
}

/* The one metaData action of the commit, if it evolves the schema or moves an identity's mark. */
static void print_metadata(dw_buf *out, const batch *work, const dw_snapshot *base)
{
    if (!work->first || work->taken == 0)
        return;
    const dw_incoming *incoming = work->first->incoming;
    const dw_metadata *metadata = dw_snapshot_metadata(base);
    if (!incoming->evolved && work->reaches.count == 0)
        return;
    dw_cleanup(dw_schema_freep) dw_schema *schema =
        dw_schema_copy(incoming->evolved ? incoming->evolved : metadata->schema);
    bool moved = dw_move_identity_marks(schema, &work->reaches);
    if (incoming->evolved) {
        dw_cleanup(dw_buf_free) dw_buf digits = {0};
        dw_buf_int(&digits, incoming->max_column_id);
        dw_property max_id = {DW_MAX_ID_PROPERTY, dw_buf_cstr(&digits)};
        print_protocol(out, base, schema);
        dw_print_schema_change(out, base, schema, incoming->max_column_id >= 0 ? &max_id : NULL,
                               false);
    } else if (moved) {
        dw_metadata_print(out, metadata, &(dw_metadata_edit){.schema = schema});
    }
}

static void note_identity(batch *work, const dw_incoming *incoming)
{
    const dw_call *call = incoming->call;
    if (call->idempotency_key)
        json_array_append_new(work->keys, dw_json_text(dw_str_of(call->idempotency_key)));
    if (call->caller && !is_taken(work, true, 'c', call->caller, 0))
        json_array_append_new(work->callers, dw_json_text(dw_str_of(call->caller)));
    if (incoming->request->txn_app) {
        dw_map_entry *txn = dw_map_put(&work->txns, dw_str_of(incoming->request->txn_app), NULL);
        if (incoming->request->txn_version > txn->number)
            txn->number = incoming->request->txn_version;
    }
}

static void take(batch *work, dw_pending_append *append, dw_draft *draft)
{
    const dw_incoming *incoming = append->incoming;
    work->taken++;
    match_names(work, incoming, true);
    note_identity(work, incoming);
    if (incoming->evolved) {
        dw_findings_append(&draft->findings, &append->outcome->findings);
        dw_findings_free(&append->outcome->findings);
    }
    for (size_t i = 0; i < incoming->file_count; i++) {
        const dw_incoming_file *file = &incoming->files[i];
        if (append->committed_before[i] || dw_findings_first_error(&file->findings))
            continue;
        dw_buf_put(&draft->actions, dw_buf_str(&file->line));
        for (size_t j = 0; j < file->reaches.count; j++)
            *dw_vector_push(&work->reaches) = file->reaches.items[j];
    }
}

static dw_code plan_batch(void *context, const dw_snapshot *base, dw_draft *draft, dw_error *err)
{
    (void)err;
    batch *work = context;
    work->taken = work->reaches.count = 0;
    json_array_clear(work->keys);
    json_array_clear(work->callers);
    dw_map_free(&work->names);
    dw_map_free(&work->txns);
    for (dw_pending_append *append = work->first; append; append = append->next) {
        decide(work, base, append, draft->actions.size > FULL_BATCH_BYTES);
        if (append->state == DW_APPEND_TAKEN)
            take(work, append, draft);
    }
    for (size_t i = 0; i < work->txns.entries.count; i++) {
        const dw_map_entry *txn = &work->txns.entries.items[i];
        dw_print_txn(&draft->actions, &(dw_txn){txn->key, txn->number, dw_now_ms()});
    }
    dw_buf metadata = {0};
    print_metadata(&metadata, work, base);
    if (metadata.size > 0) {
        dw_buf_put(&metadata, dw_buf_str(&draft->actions));
        dw_buf_free(&draft->actions);
        draft->actions = metadata;
    }
    json_object_set_new(draft->parameters, "mode", json_string("Append"));
    draft->files_checked = true;
    return DW_OK;
}

static void count_files(dw_outcome *out, const dw_pending_append *append)
{
    int64_t added = 0, upcast = 0, conformed = 0, skipped = 0;
    for (size_t i = 0; i < append->incoming->file_count; i++) {
        const dw_incoming_file *file = &append->incoming->files[i];
        bool is_added = !append->committed_before[i] && file->line.size > 0;
        skipped += append->committed_before[i];
        added += is_added;
        upcast += is_added && file->is_upcast;
        conformed += is_added && file->is_conformed;
    }
    out->added_files = DW_FIGURE(added);
    out->conformed_files =
        (dw_figure){.is_set = conformed > 0 || append->incoming->request->cast, .value = conformed};
    out->upcast_files = (dw_figure){.is_set = upcast > 0, .value = upcast};
    out->skipped_files = (dw_figure){.is_set = skipped > 0, .value = skipped};
}

static void answer(dw_pending_append *append, const dw_outcome *shared, const dw_error *failure)
{
    if (failure->code != DW_OK) {
        bool was_taken = append->state == DW_APPEND_TAKEN;
        if (!was_taken && failure->code == DW_UNKNOWN) {
            append->state = DW_APPEND_DEFERRED;
            return;
        }
        append->state = DW_APPEND_FAILED;
        *append->err = *failure;
        dw_findings_append(&append->outcome->findings, &shared->findings);
    } else if (append->state == DW_APPEND_TAKEN) {
        dw_outcome_merge(append->outcome, shared, DW_OK);
        append->outcome->duplicate = DW_FIGURE(false);
        count_files(append->outcome, append);
    } else if (append->state == DW_APPEND_DUPLICATE) {
        const dw_outcome repeat = {.version = append->version,
                                   .dry_run = append->incoming->call->dry_run,
                                   .duplicate = DW_FIGURE(true)};
        dw_outcome_merge(append->outcome, &repeat, DW_OK);
    }
}

static void commit_one_by_one(dw_table *table, dw_pending_append *first)
{
    for (dw_pending_append *append = first; append; append = append->next) {
        dw_pending_append *next = append->next;
        append->next = NULL;
        dw_commit_batch(table, append);
        append->next = next;
    }
}

void dw_commit_batch(dw_table *table, dw_pending_append *first)
{
    dw_cleanup(batch_free) batch work = {
        .table = table, .first = first, .keys = json_array(), .callers = json_array()};
    for (dw_pending_append *append = first; append; append = append->next) {
        dw_outcome_free(append->outcome);
        append->state = DW_APPEND_UNDECIDED;
    }
    /* Staging held each request to its own word on constraints. An evolution is our own work, and
     * needs only the role. */
    const dw_call *asked = first->incoming->call;
    dw_call call = {.append_only =
                        first->incoming->evolved && asked->append_only && !asked->may_evolve,
                    .dry_run = asked->dry_run,
                    .constraints_enforced = first->next || asked->constraints_enforced};
    dw_transaction transaction = {&call,
                                  "WRITE",
                                  plan_batch,
                                  &work,
                                  .optimistic = true,
                                  .keys = work.keys,
                                  .callers = work.callers,
                                  .requests = &work.taken};
    dw_cleanup(dw_outcome_free) dw_outcome shared = {0};
    dw_error failure;
    failure.code = dw_transaction_run(table, &transaction, &shared, &failure);
    bool may_concern_one = failure.code == DW_REFUSED ||
                           (failure.code == DW_CONFLICT && failure.row == DW_ERR_VACUUM_UNDER_WAY);
    if (may_concern_one && first->next) {
        commit_one_by_one(table, first);
        return;
    }
    for (dw_pending_append *append = first; append; append = append->next)
        answer(append, &shared, &failure);
}
