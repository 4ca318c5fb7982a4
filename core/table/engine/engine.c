/* The commit loop. dw_transaction_run() takes the table's turn, and commit_in_turn() makes attempts
 * until one has an answer. An attempt plans against the newest snapshot, completes the draft, puts
 * it through the gate, and tries to create the next version. It ends in one of three ways:
 *
 *   answered       it committed, had nothing to do, was refused, or failed
 *   lost           another writer took the version; the snapshot has moved on, so it starts again
 *   awaits copies  files must be copied first; that is done without the turn, and it starts again
 *
 * These hold throughout:
 * - The bytes that are written passed the gate against exactly the version before theirs.
 * - No attempt outlives its snapshot. Only the copies are kept for the next one.
 * - An answer that rests on no write of ours is given only once the snapshot is known to be the
 *   newest, and a success only once that snapshot is durable.
 * - After DW_UNKNOWN nothing is deleted, and no other version is tried. */
#include "engine/engine.h"

#include "dw/limits.h"
#include "dw/system.h"
#include "engine/complete.h"
#include "engine/deletions.h"
#include "engine/follow.h"
#include "engine/moves.h"
#include "evidence/gate_run.h"

#define RACE_PATIENCE_US ((int64_t)10 * 60 * 1000 * 1000)

enum {
    /* So much may be copied while others wait for the turn. After COPY_ROUNDS without it, all that
     * is left may, or a stream of appends would keep the commit from ever being ready. */
    FILES_IN_TURN = 16,
    BYTES_IN_TURN = 64 * DW_MIB,
    COPY_ROUNDS = 4,
};

/* One try at one version. */
typedef struct {
    dw_draft draft;
    dw_buf bytes; /* empty if there is nothing to commit */
    dw_commit commit;
    bool respells;         /* readers would fail on partition values that it supersedes */
    bool needs_checkpoint; /* for that reason, or since the last one has outdated types */
} attempt;

static void attempt_free(attempt *try)
{
    dw_commit_free(&try->commit);
    dw_buf_free(&try->bytes);
    dw_buf_free(&try->draft.actions);
    dw_findings_free(&try->draft.findings);
    json_decref(try->draft.parameters);
}

static void attempt_begin(attempt *try, const dw_call *call, const dw_snapshot *base,
                          dw_outcome *out)
{
    attempt_free(try);
    *try = (attempt){.draft = {.parameters = json_object(), .outcome = out}};
    dw_outcome_begin(out, dw_snapshot_version(base), call->dry_run);
}

dw_code dw_refuse_on_error(const dw_findings *findings, dw_error *err)
{
    const dw_finding *first = dw_findings_first_error(findings);
    if (!first)
        return DW_OK;
    dw_error_set(err, DW_ERR_REFUSED, "%s", first->message);
    /* Users see the finding's code. An error outlives the findings, so take the rule's literal. */
    dw_rule rule = dw_rule_of(first);
    if (rule < DW_RULE_COUNT)
        err->id = dw_rule_describe(rule)->code;
    return dw_error_hint(err, "%s", first->hint);
}

static dw_code run_gate(dw_table *table, const dw_call *call, const dw_snapshot *base, attempt *try,
                        dw_error *err)
{
    dw_draft *draft = &try->draft;
    DW_TRY(dw_commit_parse(dw_buf_str(&try->bytes), draft->verbatim ? DW_STRICT : DW_LENIENT,
                           &try->commit, err));
    dw_gate_input input = {
        .before = base,
        .commit = &try->commit,
        .policy = dw_table_policy(table),
        .mode = draft->verbatim ? DW_GATE_VERBATIM : DW_GATE_COMPLETED,
        .constraints_enforced = call->constraints_enforced,
        .by_append_role = call->append_only,
        .now_ms = dw_now_ms(),
        .respelled_files = draft->respelled_files,
        .restores = draft->restores,
    };
    DW_TRY(dw_call_check_role(call, &input, err));
    unsigned options = draft->live_files_checked ? DW_SKIP_LIVE_FILES : 0;
    options |= draft->files_checked ? DW_SKIP_ADDS : call->dry_run ? 0 : DW_SYNC_FILES;
    return dw_gate_run(table->store, &input, options, &draft->findings, err);
}

static void describe(dw_outcome *out, const dw_snapshot *base, const attempt *try)
{
    const dw_commit *commit = &try->commit;
    size_t respelled = try->draft.respelled_files, added = commit->adds.count - respelled;

    out->version = dw_snapshot_version(base) + 1;
    out->mended_files = (dw_figure){.is_set = respelled > 0, .value = (int64_t)respelled};
    out->added_files = (dw_figure){.is_set = added > 0, .value = (int64_t)added};
    if (commit->removes.count > 0)
        out->removed_files = DW_FIGURE(commit->removes.count);
    if (commit->metadata || commit->protocol) {
        out->keeps_old_files = dw_gate_keeps_old_files(base, commit);
        dw_definition_keep(&out->before, dw_definition_of(base, NULL));
        dw_definition_keep(&out->after, dw_definition_of(base, commit));
    }
}

/* Plans, completes and gates the commit after `base`. */
static dw_code prepare(dw_table *table, const dw_transaction *transaction, const dw_snapshot *base,
                       attempt *try, dw_error *err)
{
    dw_draft *draft = &try->draft;
    const dw_protocol *protocol = dw_snapshot_protocol(base);

    /* A table that we cannot write is refused as such, whatever the plan would have said. */
    if (protocol && dw_protocol_check_write(protocol, err) != DW_OK) {
        dw_report report = {.findings = &draft->findings, .version = dw_snapshot_version(base) + 1};
        dw_raise(&report, DW_RULE_UNSUPPORTED_FEATURE, NULL, "%s", err->message);
        return dw_refuse_on_error(&draft->findings, err);
    }
    DW_TRY(transaction->plan(transaction->context, base, draft, err));
    if (draft->actions.size == 0 && !draft->commit_if_empty)
        return dw_refuse_on_error(&draft->findings, err);
    if (draft->verbatim) {
        dw_buf_put(&try->bytes, dw_buf_str(&draft->actions));
    } else {
        DW_TRY(dw_complete_actions(base, draft, err));
        DW_TRY(dw_print_commit(base, transaction, draft, &try->bytes, err));
    }
    DW_TRY(run_gate(table, transaction->call, base, try, err));
    DW_TRY(dw_refuse_on_error(&draft->findings, err));
    DW_TRY(dw_check_against_vacuum(table->store, base, &try->commit, &draft->findings, err));
    DW_TRY(dw_refuse_on_error(&draft->findings, err));
    describe(draft->outcome, base, try);
    try->respells = dw_partitions_need_checkpoint(base, &try->commit);
    try->needs_checkpoint = try->respells || dw_types_need_checkpoint(base, &try->commit);
    return DW_OK;
}

/* Prints the accepted commit again, with new paths for the files that move. */
static dw_code move_files(const dw_snapshot *base, const dw_transaction *transaction,
                          dw_moves *moves, attempt *try, dw_error *err)
{
    dw_draft *draft = &try->draft;
    DW_TRY(dw_moves_copy(moves, err));
    dw_cleanup(dw_buf_free) dw_buf in_place = draft->actions;
    draft->actions = (dw_buf){0};
    draft->keeps_row_ids |= try->commit.removes.count == 0 && dw_tracks_rows(&moves->definition);
    dw_commit_free(&try->commit);
    DW_TRY(dw_commit_parse(dw_buf_str(&in_place), DW_LENIENT, &try->commit, err));
    dw_moves_print(moves, base, &try->commit, &draft->actions);
    dw_commit_free(&try->commit);
    try->bytes.size = 0;
    DW_TRY(dw_print_commit(base, transaction, draft, &try->bytes, err));
    DW_TRY(dw_commit_parse(dw_buf_str(&try->bytes), DW_LENIENT, &try->commit, err));
    DW_TRY(dw_check_against_vacuum(moves->store, base, &try->commit, &draft->findings, err));
    return dw_refuse_on_error(&draft->findings, err);
}

static dw_code catch_up(dw_table *table, const dw_transaction *transaction, dw_error *err)
{
    dw_code code =
        transaction->optimistic ? dw_follow_confirm(table, err) : dw_follow_log(table, err);
    if (code != DW_NOT_FOUND || !transaction->may_create || err->row != DW_ERR_TABLE_NOT_FOUND)
        return code;
    table->snapshot = dw_snapshot_new(&table->log);
    return DW_OK;
}

/* Tries to create the version, and moves the snapshot past it, whoever got it. */
static dw_code write_commit(dw_table *table, const dw_transaction *transaction, attempt *try,
                            int64_t *took_us, dw_error *err)
{
    dw_outcome *out = try->draft.outcome;
    dw_cleanup(dw_buf_free) dw_buf winner = {0};
    int64_t started_us = dw_monotonic_us();
    bool won = false;

    DW_TRY(dw_log_create(&table->log, out->version, dw_buf_str(&try->bytes), &won, &winner, err));
    *took_us = dw_monotonic_us() - started_us;
    if (!won)
        return dw_follow_winner(table, dw_buf_str(&winner), err);
    DW_TRY(dw_check_against_expiry(table->snapshot, err));
    out->committed = true;
    pthread_mutex_lock(&table->lock);
    /* A verbatim commit is tied to one version, so its writer gets the pauses of an outside one. */
    if (try->draft.verbatim)
        dw_pacer_note_foreign(&table->pacer, out->version);
    else
        dw_pacer_note_ours(&table->pacer, out->version, *took_us, dw_monotonic_us());
    pthread_mutex_unlock(&table->lock);
    dw_follow_ours(table, &try->commit, transaction->requests ? *transaction->requests : 1,
                   &try->draft.findings);
    return DW_OK;
}

/* The commit that leaves a request nothing to do may be one whose writer died before syncing it. */
static dw_code make_newest_durable(dw_table *table, dw_error *err)
{
    dw_code code = dw_log_make_durable(&table->log, dw_snapshot_version(table->snapshot), err);
    return code == DW_NOT_FOUND ? DW_OK : code;
}

static dw_code commit_in_turn(dw_table *table, const dw_transaction *transaction, dw_moves *moves,
                              attempt *try, dw_outcome *out, dw_error *err)
{
    const dw_call *call = transaction->call;
    int64_t deadline_us = dw_monotonic_us() + RACE_PATIENCE_US, write_us = 0;
    int losses = 0, copy_rounds = 0;

    DW_TRY(catch_up(table, transaction, err));
    for (;;) {
        const dw_snapshot *base = table->snapshot;
        int64_t base_version = dw_snapshot_version(base), repeated = -1;
        dw_code code = DW_OK;

        /* A request that was committed before gets the same answer. Any other is prepared. */
        attempt_begin(try, call, base, out);
        if (call->idempotency_key)
            code = dw_request_keys_find(&table->keys, &table->log, base_version,
                                        dw_str_of(call->idempotency_key), &repeated, err);
        if (repeated >= 0) {
            out->version = repeated;
            out->duplicate = DW_FIGURE(true);
        } else if (code == DW_OK) {
            code = prepare(table, transaction, base, try, err);
        }
        bool writes = code == DW_OK && try->bytes.size > 0 && !call->dry_run;

        /* Files whose partition values it re-spells get new paths. */
        if (writes && try->respells && !try->draft.verbatim &&
            dw_moves_plan(moves, base, &try->commit) > 0) {
            if ((moves->wanted.count > FILES_IN_TURN || moves->wanted_bytes > BYTES_IN_TURN) &&
                copy_rounds++ < COPY_ROUNDS) {
                dw_end_turn(&table);
                code = dw_moves_copy(moves, err);
                dw_take_turn(table);
                DW_TRY(code == DW_OK ? catch_up(table, transaction, err) : code);
                deadline_us = dw_monotonic_us() + RACE_PATIENCE_US;
                continue;
            }
            DW_TRY(move_files(base, transaction, moves, try, err));
        }

        if (writes) {
            DW_TRY(write_commit(table, transaction, try, &write_us, err));
            if (out->committed)
                return DW_OK;
        } else {
            /* No write proves that an optimistic plan saw the newest version, so look. */
            dw_error failure;
            if (transaction->optimistic && losses == 0 && dw_follow_log(table, &failure) != DW_OK) {
                *err = failure;
                return failure.code;
            }
            if (dw_snapshot_version(table->snapshot) == base_version)
                return code == DW_OK && !call->dry_run ? make_newest_durable(table, err) : code;
        }

        /* Lost. Jitter breaks step with another writer; longer waits would only lose more often. */
        if (losses > 0 && !transaction->optimistic)
            dw_log_announce_loss(&table->log, base_version + 1);
        if (losses++ > 0)
            dw_sleep_us((int64_t)(dw_random() % (uint64_t)(write_us / 4 + 1)));
        if (dw_monotonic_us() > deadline_us) {
            dw_error_set(err, DW_ERR_TABLE_CONTENDED,
                         "other writers took the next version %d times in a row", losses);
            return dw_error_hint(err,
                                 "Nothing was committed. Try again, or slow the other writers.");
        }
    }
}

dw_code dw_transaction_run(dw_table *table, const dw_transaction *transaction, dw_outcome *out,
                           dw_error *err)
{
    dw_cleanup(attempt_free) attempt try = {0};
    dw_cleanup(dw_moves_free) dw_moves moves = {.store = table->store};
    dw_checkpoint_result checkpoint;
    dw_error cause;

    dw_outcome_free(out);
    DW_TRY(dw_call_check(transaction->call, err));
    dw_take_turn(table);
    dw_code code = commit_in_turn(table, transaction, &moves, &try, out, err);
    /* A table that was not created after all, or that we can no longer read. */
    if (table->snapshot && dw_snapshot_check(table->snapshot, &cause) != DW_OK)
        dw_follow_forget(table);
    dw_end_turn(&table);

    if (code != DW_UNKNOWN)
        dw_moves_discard(&moves, out->committed ? &try.commit : NULL);
    if (code != DW_OK)
        dw_outcome_free(out);
    dw_findings_append(&out->findings, &try.draft.findings);
    if (!out->committed || !try.needs_checkpoint)
        return code;
    /* The commit stands either way, so a checkpoint that fails is a warning. */
    if (dw_table_checkpoint_at(table, out->version, false, &checkpoint, &cause) == DW_OK)
        out->checkpoint_written = DW_FIGURE(true);
    else
        dw_raise(&(dw_report){.findings = &out->findings, .version = out->version},
                 DW_RULE_CHECKPOINT_NEEDED, NULL,
                 "the commit supersedes %s, and the checkpoint after it failed: %s",
                 try.respells ? "partition values that other readers cannot parse"
                              : "types that keep delta-rs from writing a checkpoint",
                 cause.message);
    return DW_OK;
}

dw_code dw_table_transact(dw_table *table, const dw_call *call, const char *operation, dw_plan plan,
                          void *context, dw_outcome *out, dw_error *err)
{
    const dw_transaction transaction = {
        .call = call, .operation = operation, .plan = plan, .context = context};
    return dw_transaction_run(table, &transaction, out, err);
}

dw_code dw_transaction_rehearse(dw_table *table, const dw_transaction *transaction,
                                const dw_snapshot *base, dw_error *err)
{
    dw_cleanup(dw_outcome_free) dw_outcome unused = {0};
    dw_cleanup(attempt_free) attempt try = {0};
    dw_call call = *transaction->call;
    dw_transaction rehearsal = *transaction;

    call.dry_run = true;
    rehearsal.call = &call;
    attempt_begin(&try, &call, base, &unused);
    return prepare(table, &rehearsal, base, &try, err);
}

dw_code dw_table_checkpoint_at(dw_table *table, int64_t version, bool dry_run,
                               dw_checkpoint_result *out, dw_error *err)
{
    DW_TRY(dw_checkpoint_write(&table->log, version, dry_run, out, err));
    pthread_mutex_lock(&table->lock);
    if (!dry_run && out->version > table->checkpoint_version)
        table->checkpoint_version = out->version;
    pthread_mutex_unlock(&table->lock);
    return DW_OK;
}

dw_code dw_table_inspect(dw_table *table, dw_snapshot_visitor visit, void *context, dw_error *err)
{
    dw_cleanup(dw_end_turn) dw_table *turn = dw_take_turn(table);
    DW_TRY(dw_follow_log(turn, err));
    return visit(context, turn->snapshot, err);
}

static dw_code check_protocol(void *context, const dw_snapshot *snapshot, dw_error *err)
{
    (void)context;
    return dw_protocol_check_write(dw_snapshot_protocol(snapshot), err);
}

dw_code dw_table_check_protocol(dw_table *table, dw_error *err)
{
    return dw_table_inspect(table, check_protocol, NULL, err);
}

dw_code dw_table_make_durable(dw_table *table, const dw_call *call, dw_error *err)
{
    dw_cleanup(dw_end_turn) dw_table *turn = dw_take_turn(table);
    if (call->dry_run)
        return DW_OK;
    if (!turn->snapshot)
        DW_TRY(dw_follow_log(turn, err));
    return make_newest_durable(turn, err);
}

void *dw_table_memo(dw_table *table, void *(*make)(void), void (*release)(void *memo))
{
    pthread_mutex_lock(&table->lock);
    if (!table->memo) {
        table->memo = make();
        table->release_memo = release;
    }
    void *memo = table->memo;
    pthread_mutex_unlock(&table->lock);
    return memo;
}
