/* Rules that count rows: that `dataChange` false is true, and that row ids are unique. */
#include "checks.h"

#include "dw/text.h"

#include <inttypes.h>
#include <stdlib.h>

typedef struct {
    dw_int128 all, unchanged; /* rows; `unchanged` are those of actions with dataChange false */
    bool unknown;             /* some file has no count, so `all` may be more */
    size_t files, uncounted_unchanged;
} tally;

typedef struct {
    tally added, removed;
} balance;

typedef struct {
    dw_gate *gate;
    dw_map balances; /* by dw_partition_key() */
    dw_buf key;
} ledger;

typedef struct {
    int64_t first, last;
    const dw_file_action *add;
} id_range;

typedef DW_VECTOR(id_range) id_ranges;

static int64_t physical_rows(const dw_file_action *file, const int64_t *from_footers, size_t index)
{
    if (from_footers && from_footers[index] >= 0)
        return from_footers[index];
    dw_cleanup(dw_buf_free) dw_buf space = {0};
    return dw_stats_row_count(dw_file_stats(file, &space));
}

static void count(tally *sum, const dw_file_action *file, int64_t rows)
{
    sum->files++;
    if (rows < 0) {
        sum->unknown = true;
        sum->uncounted_unchanged += !file->data_change;
        return;
    }
    dw_int128 valid =
        (dw_int128)rows -
        (file->vector && file->vector->cardinality > 0 ? file->vector->cardinality : 0);
    sum->all += valid;
    sum->unchanged += file->data_change ? 0 : valid;
}

static bool rearranges(const dw_commit *commit)
{
    for (size_t i = 0; i < commit->adds.count; i++)
        if (!commit->adds.items[i].data_change)
            return true;
    for (size_t i = 0; i < commit->removes.count; i++)
        if (!commit->removes.items[i].data_change)
            return true;
    return false;
}

static void check_contained(dw_gate *gate, const char *where, const tally *part, const tally *whole,
                            const char *part_verb, const char *whole_verb)
{
    if (!whole->unknown && part->unchanged > whole->all)
        dw_raise(gate->report, DW_RULE_ROWS_NOT_PRESERVED, NULL,
                 "%sthe commit %s %" PRId64 " rows with dataChange false, but %s only %" PRId64,
                 where, part_verb, (int64_t)part->unchanged, whole_verb, (int64_t)whole->all);
    else if (whole->files == 0 && part->uncounted_unchanged > 0 &&
             gate->input->mode != DW_GATE_HISTORY)
        dw_raise(gate->report, DW_RULE_ROWS_NOT_PRESERVED, NULL,
                 "%sthe commit %s files with dataChange false, but %s none", where, part_verb,
                 whole_verb);
}

static balance *balance_of(ledger *book, const dw_file_action *file)
{
    dw_map_entry *entry =
        dw_map_put(&book->balances, dw_partition_key(book->gate, file, &book->key), NULL);
    if (!entry->pointer)
        entry->pointer = dw_arena_alloc(&book->gate->arena, 1, sizeof(balance));
    return entry->pointer;
}

static void count_files(ledger *book)
{
    const dw_gate_input *input = book->gate->input;
    const dw_commit *commit = input->commit;
    dw_cleanup(dw_map_free) dw_map rows_by_path = {0};
    dw_file_action live;

    for (size_t i = 0; i < commit->adds.count; i++) {
        const dw_file_action *add = &commit->adds.items[i];
        if (dw_snapshot_has_file(input->before, add))
            continue;
        int64_t rows = physical_rows(add, input->added_rows, i);
        dw_map_put(&rows_by_path, add->path, NULL)->number = rows;
        count(&balance_of(book, add)->added, add, rows);
    }
    for (size_t i = 0; i < commit->removes.count; i++) {
        const dw_file_action *remove = &commit->removes.items[i];
        const dw_map_entry *again = dw_map_find(&rows_by_path, remove->path);
        if (dw_snapshot_has_file(input->before, remove) &&
            dw_snapshot_find_file(input->before, remove->path, &live))
            count(&balance_of(book, &live)->removed, remove,
                  again ? again->number : physical_rows(remove, input->removed_rows, i));
    }
}

void dw_check_rows_preserved(dw_gate *gate)
{
    ledger book = {.gate = gate};

    if (!rearranges(gate->commit) || !gate->before.metadata)
        return;
    count_files(&book);
    for (size_t i = 0; i < book.balances.entries.count; i++) {
        const dw_map_entry *entry = &book.balances.entries.items[i];
        const balance *rows = entry->pointer;
        const char *where = entry->key.size == 0 ? ""
                                                 : dw_arena_printf(&gate->arena, "in %.*s, ",
                                                                   DW_STR_ARG(entry->key));
        check_contained(gate, where, &rows->removed, &rows->added, "removes", "adds");
        check_contained(gate, where, &rows->added, &rows->removed, "adds", "removes");
    }
    dw_map_free(&book.balances);
    dw_buf_free(&book.key);
}

int64_t dw_row_id_mark(const dw_domain *domain)
{
    int64_t mark = -1;
    if (domain)
        dw_parse_int(dw_json_member(domain->configuration, "rowIdHighWaterMark"), &mark);
    return mark;
}

static void raise_ids(dw_gate *gate, const dw_file_action *add, const char *problem)
{
    dw_raise(gate->report, DW_RULE_INVALID_ROW_IDS, NULL, "%.*s %s", DW_STR_ARG(add->path),
             problem);
}

static void check_fresh_ids(dw_gate *gate, size_t index, id_ranges *fresh)
{
    const dw_file_action *add = &gate->commit->adds.items[index];
    int64_t rows = physical_rows(add, gate->input->added_rows, index), end = 0;

    if (!gate->reinstates &&
        add->default_row_commit_version != dw_snapshot_version(gate->input->before) + 1)
        raise_ids(gate, add,
                  "is new, but its defaultRowCommitVersion is not this commit's version");
    if (rows < 0)
        raise_ids(gate, add, "has no numRecords, so the end of its row ids is unknown");
    else if (__builtin_add_overflow(add->base_row_id, rows, &end))
        raise_ids(gate, add, "has row ids that overflow");
    else if (rows > 0)
        *dw_vector_push(fresh) = (id_range){add->base_row_id, end - 1, add};
}

static void check_add_ids(dw_gate *gate, size_t index, int64_t old_mark, id_ranges *fresh)
{
    const dw_snapshot *before = gate->input->before;
    const dw_file_action *add = &gate->commit->adds.items[index];
    dw_file_action live;

    if (add->base_row_id == DW_NO_VALUE || add->default_row_commit_version == DW_NO_VALUE) {
        raise_ids(gate, add,
                  "lacks baseRowId or defaultRowCommitVersion, and the table tracks rows");
    } else if (dw_snapshot_find_file(before, add->path, &live) && live.base_row_id != DW_NO_VALUE) {
        if (!gate->reinstates &&
            (add->base_row_id != live.base_row_id ||
             add->default_row_commit_version != live.default_row_commit_version))
            raise_ids(gate, add,
                      "is added again with another baseRowId or defaultRowCommitVersion");
    } else if (add->base_row_id > old_mark) {
        check_fresh_ids(gate, index, fresh);
    } else if (!gate->reinstates && !dw_snapshot_find_tombstone(before, add->path, NULL)) {
        raise_ids(gate, add, "is new, but its baseRowId is not above the high-water mark");
    }
}

static int compare_ranges(const void *a, const void *b)
{
    const id_range *left = a, *right = b;
    return DW_ORDER(left->first, right->first);
}

static void check_assigned_ids(dw_gate *gate)
{
    int64_t highest = dw_row_id_mark(
        dw_snapshot_find_domain(gate->input->before, DW_STR(DW_ROW_TRACKING_DOMAIN)));
    int64_t mark = dw_row_id_mark(dw_gate_domain(gate->input, DW_ROW_TRACKING_DOMAIN));
    id_ranges fresh = {0};

    for (size_t i = 0; i < gate->commit->adds.count; i++)
        check_add_ids(gate, i, highest, &fresh);
    if (fresh.count > 1)
        qsort(fresh.items, fresh.count, sizeof *fresh.items, compare_ranges);
    for (size_t i = 0; i < fresh.count; i++) {
        if (fresh.items[i].first <= highest)
            raise_ids(gate, fresh.items[i].add, "shares row ids with another new file");
        if (fresh.items[i].last > highest)
            highest = fresh.items[i].last;
    }
    free(fresh.items);
    if (mark < highest)
        dw_raise(gate->report, DW_RULE_INVALID_ROW_IDS, NULL,
                 "rowIdHighWaterMark is %" PRId64 ", but row ids up to %" PRId64 " are taken", mark,
                 highest);
}

static void check_backfilled(dw_gate *gate)
{
    dw_cleanup(dw_map_free) dw_map touched = {0};
    dw_file_action file;

    dw_collect_touched(gate->input, &touched);
    for (size_t at = 0; dw_snapshot_next_file(gate->input->before, &at, &file);)
        if (file.base_row_id == DW_NO_VALUE && dw_file_stays(gate->input, &touched, &file))
            dw_raise_with_hint(
                gate->report, DW_RULE_INVALID_ROW_IDS, NULL,
                "First add every live file again with dataChange false, so that it gets row ids.",
                "row tracking is turned on, but %.*s has no row ids", DW_STR_ARG(file.path));
}

void dw_check_row_ids(dw_gate *gate)
{
    const char *enabled = DW_ENABLE_ROW_TRACKING, *suspended = DW_SUSPEND_ROW_TRACKING;

    if (!dw_protocol_has(gate->after.protocol, DW_FEATURE_ROW_TRACKING) ||
        dw_state_enables(&gate->after, DW_FEATURE_ROW_TRACKING, suspended))
        return;
    if (!dw_state_enables(&gate->before, DW_FEATURE_ROW_TRACKING, suspended))
        check_assigned_ids(gate);
    if (dw_state_enables(&gate->after, DW_FEATURE_ROW_TRACKING, enabled) &&
        !dw_state_enables(&gate->before, DW_FEATURE_ROW_TRACKING, enabled))
        check_backfilled(gate);
}
