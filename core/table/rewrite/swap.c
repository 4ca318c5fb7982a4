/* A swap replaces one live file, the source, by its copy: a remove and an add with dataChange
 * false.
 *
 * A swap starts UNCHECKED. check_swap() reads both footers, and makes it READY with its two actions
 * or REFUSED with a reason. catch_up() compares it with a newer snapshot: it becomes SKIPPED if the
 * source is gone, and UNCHECKED again if the source's deletion vector, row ids or partition values,
 * or the table's definition, have changed. After the commit, the READY swaps in it are DONE.
 *
 * Invariants:
 * 1. Every attempt to commit catches up and checks again, with the turn held. So the actions always
 *    describe the source as it is in the version that they follow, and no deleted row returns.
 * 2. A commit swaps a source at most once, however many copies of it were offered.
 * 3. A copy has its source's rows in the same positions, so a deletion vector holds for both.
 * 4. Nothing here deletes a file. Only the caller knows whether anyone else may commit a copy.
 *
 * Footers are first read without the turn, so that other commits wait only for what changed since.
 */
#include "rewrite/swap.h"

#include "dw/system.h"
#include "evidence/footer.h"

#include <stdlib.h>

typedef struct {
    dw_copy_goal goal; /* for `definition` */
    dw_swap *swaps;
    size_t count;
    bool foreign;
    bool *drafted; /* for each swap, whether the latest draft has it */
    dw_definition definition;
    dw_respeller *respeller; /* for `definition`; may be NULL */
    dw_arena arena;
} batch;

/* A source's footer and its copy's. */
typedef struct {
    dw_fetched original, copy;
} footers;

static void footers_free(footers *pair)
{
    dw_fetched_free(&pair->copy);
    dw_fetched_free(&pair->original);
}

static void batch_free(batch *work)
{
    free(work->drafted);
    dw_respeller_freep(&work->respeller);
    dw_definition_free(&work->definition);
    dw_arena_free(&work->arena);
}

/* Turns a file's own fault into its refusal, and passes any other code on. */
static dw_code refuse_if_file_fault(dw_swap *swap, dw_code code, const dw_error *why,
                                    const dw_field *column)
{
    if (!dw_concerns_one_file(code))
        return code;
    free(swap->refusal);
    swap->refusal = dw_file_fault_of(why, column);
    swap->state = DW_SWAP_REFUSED;
    return DW_OK;
}

void dw_swap_free(dw_swap *swap)
{
    dw_buf_free(&swap->copy.path);
    dw_buf_free(&swap->actions);
    free(swap->refusal);
    swap->refusal = NULL;
}

void dw_swap_forget_copy(dw_swap *swap)
{
    dw_swap_free(swap);
    swap->copy = (dw_copy){0};
    swap->state = DW_SWAP_UNCHECKED;
}

dw_code dw_swap_write_one(const dw_copy_goal *goal, const dw_file_action *source, dw_swap *swap,
                          dw_progress_counter *counter, dw_error *err)
{
    dw_copy_verdict verdict;
    dw_code code = dw_copy_write(goal, source, counter, &swap->copy, &verdict, err);
    if (code == DW_OK && !verdict.is_needed)
        swap->state = DW_SWAP_SKIPPED;
    else if (code == DW_OK && goal->dry_run)
        swap->state = DW_SWAP_READY;
    return refuse_if_file_fault(swap, code, err, verdict.refused);
}

typedef struct {
    const dw_copy_goal *goal;
    dw_swap *swaps;
    dw_progress_counter *counter;
} writing;

static dw_code write_one(void *context, size_t index, dw_error *err)
{
    const writing *work = context;
    dw_swap *swap = &work->swaps[index];
    return dw_swap_write_one(work->goal, &swap->source, swap, work->counter, err);
}

dw_code dw_swap_write(const dw_copy_goal *goal, dw_swap *swaps, size_t count,
                      dw_progress_counter *counter, dw_error *err)
{
    writing work = {.goal = goal, .swaps = swaps, .counter = counter};
    DW_TRY(dw_parallel(count, dw_copy_threads(), write_one, &work, err));
    return dw_progress_add(counter, 0, 0, err);
}

/* Skips the swaps whose source is gone, and marks as unchecked those whose source has changed. */
static dw_code catch_up(void *context, const dw_snapshot *snapshot, dw_error *err)
{
    (void)err;
    batch *work = context;
    bool rules_changed = dw_definition_keep(&work->definition, dw_definition_of(snapshot, NULL));
    if (rules_changed) {
        dw_respeller_freep(&work->respeller);
        work->respeller =
            dw_respeller_new(work->definition.metadata, work->definition.protocol, NULL);
    }
    for (dw_swap *swap = work->swaps; swap < work->swaps + work->count; swap++) {
        if (swap->state != DW_SWAP_UNCHECKED && swap->state != DW_SWAP_READY)
            continue;
        dw_file_action live;
        /* A copy that the log already knows may be live, or about to be vacuumed. */
        if (!dw_snapshot_find_file(snapshot, swap->source.path, &live) ||
            live.size != swap->source.size ||
            dw_snapshot_find_file(snapshot, dw_buf_str(&swap->copy.path), NULL) ||
            dw_snapshot_find_tombstone(snapshot, dw_buf_str(&swap->copy.path), NULL)) {
            swap->state = DW_SWAP_SKIPPED;
        } else if (rules_changed || !dw_file_is_unchanged(&swap->live, &live)) {
            swap->live = dw_file_copy(&live, &work->arena);
            swap->live.tags = swap->source.tags;
            swap->state = DW_SWAP_UNCHECKED;
        }
    }
    return DW_OK;
}

/* The source's statistics, if they hold for every row that is live now. */
static dw_str old_stats(const dw_swap *swap, dw_buf *space)
{
    dw_str stats = dw_file_stats(&swap->source, space);
    size_t fault;
    if (!stats.data || !dw_json_is_valid(stats, &fault))
        return (dw_str){0};
    bool ignore_deleted_rows = swap->source.vector && !dw_file_same(&swap->source, &swap->live);
    bool loose = !swap->live.vector && dw_str_is(dw_json_member(stats, "tightBounds"), "false");
    return ignore_deleted_rows || loose ? (dw_str){0} : stats;
}

static void print_stats(dw_buf *out, const dw_copy_goal *goal, const dw_swap *swap,
                        const footers *pair, dw_str old)
{
    const dw_definition *definition = goal->table;
    dw_cleanup(dw_file_match_free) dw_file_match match =
        dw_match_file(pair->copy.footer, definition->metadata, definition->protocol);
    dw_stats_options options = {.table = *definition, .wide = swap->live.vector != NULL};
    dw_cleanup(dw_buf_free) dw_buf fresh = {0};
    dw_stats_from_footer(old.data ? &fresh : out, pair->copy.footer, &match, &options);
    bool keeps_bounds = false;
    if (old.data) {
        dw_cleanup(dw_file_match_free) dw_file_match original =
            dw_match_file(pair->original.footer, definition->metadata, definition->protocol);
        keeps_bounds = dw_carry_stats(out, dw_buf_str(&fresh), old, &original, &match,
                                      pair->copy.footer, goal);
    }
    /* A gap misleads delta-rs's filters, so the copy must have none that its source had not. */
    if (!keeps_bounds || !dw_json_member(old, "minValues").data ||
        !dw_json_member(old, "maxValues").data)
        dw_stats_close_gaps(out, pair->copy.footer, &match, &options);
}

/* Sets the live file's partition values as the copy is to have them, so that every reader parses
 * them. They may point into *space. */
static dw_code set_partition(const batch *work, const dw_swap *swap, dw_file_action *add,
                             dw_buf *space, dw_error *err)
{
    const dw_field *refused;
    add->partition_values = swap->live.partition_values;
    if (work->goal.retyping) {
        DW_TRY(dw_retyping_partition(work->goal.retyping, &swap->live, space, &refused, err));
        if (space->size > 0)
            add->partition_values = dw_buf_str(space);
    } else if (work->respeller && dw_respell(work->respeller, &swap->live, NULL, space, NULL) &
                                      DW_RESPELLED_PARTITION) {
        add->partition_values =
            dw_json_member(dw_json_member(dw_buf_str(space), "add"), "partitionValues");
    }
    return DW_OK;
}

static void check_add(const dw_definition *definition, const dw_file_action *add,
                      const dw_parquet_footer *footer, dw_findings *out)
{
    dw_add_target target = {
        .table = *definition, .mode = DW_GATE_COMPLETED, .constraints_enforced = true};
    dw_report report = {.findings = out, .version = -1};
    dw_gate_check_add(&target, add, &(dw_evidence){.footer = footer, .was_live = true}, &report);
}

/* Whether the source has the same fault in a column's stored values. */
static bool is_inherited(const dw_finding *finding, const dw_findings *of_source)
{
    dw_rule rule = dw_rule_of(finding);
    if (rule != DW_RULE_FILE_TYPE_MISMATCH && rule != DW_RULE_FILE_TOO_WIDE &&
        rule != DW_RULE_FILE_COLUMN_CLASH && rule != DW_RULE_NULL_IN_REQUIRED_COLUMN)
        return false;
    for (size_t i = 0; i < of_source->list.count; i++) {
        const dw_finding *old = &of_source->list.items[i];
        if (dw_rule_of(old) == rule &&
            dw_str_equal(dw_str_of(old->column), dw_str_of(finding->column)))
            return true;
    }
    return false;
}

/* A copy may keep what was wrong with a column of its source. The table is no worse for that, and
 * to refuse it would keep the table feature for good. */
static dw_code pass_gate(const dw_copy_goal *goal, const dw_swap *swap, const dw_file_action *add,
                         const footers *pair, dw_error *err)
{
    dw_cleanup(dw_findings_free) dw_findings of_copy = {0};
    check_add(goal->table, add, pair->copy.footer, &of_copy);
    if (!dw_findings_first_error(&of_copy))
        return DW_OK;
    dw_cleanup(dw_findings_free) dw_findings of_source = {0};
    dw_cleanup(dw_findings_free) dw_findings fresh = {0};
    check_add(goal->retyping ? &goal->retyping->before : goal->table, &swap->live,
              pair->original.footer, &of_source);
    for (size_t i = 0; i < of_copy.list.count; i++)
        if (!is_inherited(&of_copy.list.items[i], &of_source))
            dw_findings_add(&fresh, &of_copy.list.items[i]);
    return dw_refuse_on_error(&fresh, err);
}

/* The add keeps the source's tags and the members that we do not know. By sections of PROTOCOL.md:
 * - "Writer Requirement for Deletion Vectors": rows keep their positions, so the add takes over the
 *   live vector, and its numRecords counts all rows of the file.
 * - "Writer Requirements for Clustered Table": it keeps the clustering provider, and has statistics
 *   for the clustering columns.
 * - "Writer Requirements for Row Tracking": it has no row ids yet, so the engine gives fresh ones.
 * - "Writer Requirements for AddCDCFile": no data changes, so no change file is written. */
static dw_code print_actions(const batch *work, dw_swap *swap, const footers *pair, dw_str old,
                             dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf stats = {0};
    dw_cleanup(dw_buf_free) dw_buf respelled = {0};
    print_stats(&stats, &work->goal, swap, pair, old);
    dw_file_action add = swap->source;
    add.path = dw_buf_str(&swap->copy.path);
    add.size = swap->copy_size = pair->copy.footer->file_size;
    add.timestamp_ms = dw_now_ms();
    add.data_change = false;
    add.vector = swap->live.vector;
    DW_TRY(set_partition(work, swap, &add, &respelled, err));
    add.base_row_id = add.default_row_commit_version = DW_NO_VALUE;
    dw_file_set_stats(&add, dw_buf_str(&stats));
    DW_TRY(pass_gate(&work->goal, swap, &add, pair, err));

    swap->actions.size = 0;
    dw_print_remove(&swap->actions, &swap->live, add.timestamp_ms, false);
    dw_print_add(&swap->actions, &add);
    return DW_OK;
}

static dw_code require_footer(const dw_fetched *fetched, dw_error *err)
{
    if (fetched->footer)
        return DW_OK;
    *err = fetched->failure;
    return err->code;
}

static dw_code read_footers(const batch *work, const dw_file_action *original,
                            const dw_file_action *copy, footers *pair, dw_error *err)
{
    DW_TRY(dw_footer_fetch(work->goal.store, original, false, &pair->original, err));
    DW_TRY(require_footer(&pair->original, err));
    if (dw_footer_fetch_beside(&pair->original, work->goal.store, copy, work->foreign, &pair->copy,
                               err) != DW_OK ||
        require_footer(&pair->copy, err) != DW_OK)
        return dw_error_context(err, "its copy");
    return DW_OK;
}

/* Whether the table has come to want partition columns in its files since the copy was written. */
static bool lacks_partition_columns(const dw_definition *definition, const dw_parquet_footer *copy)
{
    dw_cleanup(dw_file_match_free) dw_file_match match =
        dw_match_file(copy, definition->metadata, definition->protocol);
    for (size_t i = 0; i < definition->metadata->partition_count; i++)
        if (dw_lacks_partition_column(definition, &match, i))
            return true;
    return false;
}

static dw_code check_swap(const batch *work, dw_swap *swap, dw_error *err)
{
    dw_file_action copy = {.path = dw_buf_str(&swap->copy.path), .size = -1};
    dw_copy_origin origin;
    DW_TRY(dw_copy_origin_of(&work->goal, &swap->live, &swap->copy, &origin, err));
    if (origin == DW_COPY_FOREIGN)
        return dw_fail(err, DW_ERR_REPORTED_COPY_DIFFERS, "%.*s was not written from it",
                       DW_STR_ARG(copy.path));
    if (origin == DW_COPY_STALE) {
        swap->state = DW_SWAP_SKIPPED;
        return DW_OK;
    }
    dw_cleanup(footers_free) footers pair = {0};
    DW_TRY(read_footers(work, &swap->live, &copy, &pair, err));
    DW_TRY(dw_copy_compare(&work->goal, &swap->live, pair.original.footer, pair.copy.footer, err));
    if (lacks_partition_columns(work->goal.table, pair.copy.footer)) {
        swap->state = DW_SWAP_SKIPPED;
        return DW_OK;
    }

    dw_cleanup(dw_buf_free) dw_buf space = {0};
    dw_str old = old_stats(swap, &space);
    /* Old statistics that the gate finds false are no reason to leave the file narrow. */
    if (!old.data || print_actions(work, swap, &pair, old, err) != DW_OK)
        DW_TRY(print_actions(work, swap, &pair, (dw_str){0}, err));
    swap->state = DW_SWAP_READY;
    return DW_OK;
}

dw_code dw_swap_check(const dw_copy_goal *goal, bool foreign, dw_swap *swap, dw_error *err)
{
    const batch one = {.goal = *goal, .foreign = foreign};
    return refuse_if_file_fault(swap, check_swap(&one, swap, err), err, NULL);
}

static dw_code check_one(void *context, size_t index, dw_error *err)
{
    const batch *work = context;
    dw_swap *swap = &work->swaps[index];
    return swap->state == DW_SWAP_UNCHECKED
               ? refuse_if_file_fault(swap, check_swap(work, swap, err), err, NULL)
               : DW_OK;
}

static dw_code check_all(batch *work, dw_error *err)
{
    for (size_t i = 0; i < work->count; i++)
        if (work->swaps[i].state == DW_SWAP_UNCHECKED)
            return dw_parallel(work->count, work->goal.store->parallelism, check_one, work, err);
    return DW_OK;
}

static dw_code plan_swaps(void *context, const dw_snapshot *base, dw_draft *draft, dw_error *err)
{
    batch *work = context;
    DW_TRY(catch_up(work, base, err));
    DW_TRY(check_all(work, err));
    dw_cleanup(dw_map_free) dw_map sources = {0};
    for (size_t i = 0; i < work->count; i++) {
        const dw_swap *swap = &work->swaps[i];
        work->drafted[i] = false;
        if (swap->state == DW_SWAP_READY)
            dw_map_put(&sources, swap->live.path, &work->drafted[i]);
        if (work->drafted[i])
            dw_buf_put(&draft->actions, dw_buf_str(&swap->actions));
    }
    draft->files_checked = true;
    draft->keeps_row_ids = dw_tracks_rows(&work->definition);
    json_object_set_new(draft->parameters, "predicate", json_string("[]"));
    json_object_set_new(draft->parameters, "applyPurge", json_string("false"));
    return DW_OK;
}

dw_code dw_swap_commit(dw_table *table, const dw_call *call, dw_swap *swaps, size_t count,
                       bool foreign, dw_outcome *out, dw_error *err)
{
    dw_cleanup(batch_free)
        batch work = {.goal = {.store = dw_table_store(table), .table = &work.definition},
                      .swaps = swaps,
                      .count = count,
                      .foreign = foreign && !call->dry_run,
                      .drafted = dw_alloc(count + 1, sizeof(bool))};
    DW_TRY(dw_table_inspect(table, catch_up, &work, err));
    DW_TRY(check_all(&work, err));
    DW_TRY(dw_table_transact(table, call, "REORG", plan_swaps, &work, out, err));
    for (size_t i = 0; i < count; i++)
        if (swaps[i].state == DW_SWAP_READY)
            swaps[i].state = work.drafted[i] ? DW_SWAP_DONE : DW_SWAP_SKIPPED;
    return DW_OK;
}
