/* The gate: the rules that one commit must meet. It opens no file, so it comes in four parts that
 * the caller feeds, and that add to one report:
 *
 *   dw_gate_check_log()    what the snapshot and the commit's own lines show
 *   dw_gate_check_add()    each add, against its footer; needs no snapshot
 *   dw_value_checks_run()  each add, against the columns that its footer leaves in doubt
 *   dw_live_check_file()   each file that stays live, for the few commits that ask
 *
 * core/table/evidence opens the files and calls all four. */
#pragma once

#include "dw/delta_readers.h"
#include "dw/gate_file.h"
#include "dw/policy.h"
#include "dw/snapshot.h"

typedef struct {
    const dw_snapshot *before; /* at version -1 for a new table. The commit is the next version */
    const dw_commit *commit;
    dw_policy policy;
    dw_gate_mode mode;
    bool constraints_enforced;
    bool by_append_role; /* the caller may only add rows, so it has no counters to reserve */
    int64_t now_ms;      /* the gate has no clock of its own; 0 if the time is of no concern */
    /* The last so many adds are live files whose bounds or partition values the engine corrected.
     * Their bytes stay, so they count among the files that the commit leaves in place. */
    size_t respelled_files;
    bool restores; /* we took the schema and the files from an earlier version ourselves */
    /* Say nothing of readers, or of what `repair` corrects: the caller looks at the newest state.
     */
    bool skip_repairable;
    /* For each add and each remove, the rows in its footer, or -1. Either may be NULL. */
    const int64_t *added_rows, *removed_rows;
} dw_gate_input;

/* An empty report for this commit, with its version and `landed` set. */
dw_report dw_gate_report(const dw_gate_input *input, dw_findings *findings);

/* Its cost follows the commit and, if that changes metadata, the schema. Live files are looked at
 * only when a feature is turned on or removed. */
void dw_gate_check_log(const dw_gate_input *input, dw_report *report);

/* Whether the commit only adds rows: new files without deletion vectors, transactions, row ids, and
 * identity columns' high-water marks. */
bool dw_gate_only_appends(const dw_snapshot *before, const dw_commit *commit);

/* Whether it does no more than that and what `append --evolve` can: add nullable columns, widen
 * types as the policy's `evolve` allows, and list the features that the new types need. */
bool dw_gate_only_evolves(const dw_gate_input *input);

/* Whether it removes every live file, so that no old file binds the new schema. */
bool dw_gate_replaces_table(const dw_snapshot *before, const dw_commit *commit);

#define DW_RETYPE_OPERATION "RETYPE"

/* Whether it has new metadata and swaps files with dataChange false, or says that it is a retype,
 * which may have no file to swap. A type that it changes without recording history is then a
 * conversion and no widening: no file that stays may hold the column in another type. */
bool dw_gate_converts_files(const dw_snapshot *before, const dw_commit *commit);

/* Converts one partition value, given as JSON, from the type of `before` to that of `after`.
 * Appends the new JSON unless every reader takes the old for the same value. Fails with DW_REFUSED
 * "value_not_convertible", or DW_INVALID "partition_value_invalid". */
dw_code dw_partition_convert(dw_str json, const dw_field *before, const dw_field *after,
                             dw_buf *out, dw_error *err) DW_CHECKED;

/* Appends to a hint the sentence that offers `retype` for this change, if it has a conversion. */
void dw_offer_retype(dw_buf *hint, const dw_field *field, const dw_type *to);

/* Whether the commitInfo says that the commit overwrites, replaces or restores. That never excuses
 * a commit from a check against the files. */
bool dw_commit_overwrites(const dw_commit *commit);

/* The features that the metadata calls for and the protocol lacks. */
dw_feature_set dw_gate_missing_features(const dw_metadata *metadata, const dw_protocol *protocol);

/* The value that a user chose, spelled so that every client reads it; it may lie in `arena`. One
 * that clients cannot parse raises an error. */
const char *dw_gate_spell_property(dw_property property, dw_arena *arena, dw_report *report);

/* Whether the two have the same partition values, however they spell them. */
bool dw_same_partition(const dw_definition *state, const dw_file_action *a,
                       const dw_file_action *b);

/* Whether every reader can parse the file's partition values as the types of `metadata`. */
bool dw_partition_is_portable(const dw_file_action *file, const dw_definition *table);

/* Whether two actions for one file name the same partition, however they spell its values. */
bool dw_same_partition(const dw_definition *table, const dw_file_action *a,
                       const dw_file_action *b);

/* DuckDB and delta-rs parse the partition values of every add since the last checkpoint, those of
 * removed files too. DuckDB also filters by them before it sees which add is a file's newest. True
 * if the commit leaves some behind that they may fail on, or that put a live file in another
 * partition. */
bool dw_partitions_need_checkpoint(const dw_snapshot *before, const dw_commit *commit);

/* A checkpoint may hold bounds and partition values in the columns' own types, and delta-rs cannot
 * write the next from one that has other types. True for a retype, and a RESTORE across one. */
bool dw_types_need_checkpoint(const dw_snapshot *before, const dw_commit *commit);

/* An identity column's high-water mark; false if it has none. */
bool dw_identity_mark(const dw_field *field, int64_t *out);
/* Whether `value` comes after `mark`, in the direction in which the column counts. */
bool dw_identity_is_past(const dw_field *field, int64_t value, int64_t mark);

/* How fields of the two schemas are paired, for dw_schema_diff() and dw_type_history_complete(). */
dw_identity dw_gate_identity(const dw_metadata *before, const dw_metadata *after,
                             const dw_protocol *protocol);

/* Holds a commit against the policy's readers. It builds on the report's other findings, so it
 * comes last. */
void dw_gate_check_readers(const dw_gate_input *input, dw_report *report);
/* The same for a table as it is. If dw_gate_readers_need_footers(), each live file goes through
 * dw_gate_check_file_readers() as well. */
void dw_gate_check_state_readers(const dw_add_target *target, dw_report *report);
bool dw_gate_readers_need_footers(const dw_add_target *target);
void dw_gate_check_file_readers(const dw_add_target *target, const dw_file_action *file,
                                const dw_evidence *evidence, dw_report *report);

/* What `after` asks of readers that `before`, which may be zeroed, did not. Release with
 * dw_demands_free(). */
dw_demands dw_gate_demands(dw_definition before, dw_definition after, bool keeps_old_files);
bool dw_gate_keeps_old_files(const dw_snapshot *before, const dw_commit *commit);

/* Raises filters_unsafe, and returns true, if some reader can misread a filter on `field` of
 * `metadata` in a file that holds it as `stored`. */
bool dw_raise_if_filters_unsafe(dw_report *report, const dw_metadata *metadata,
                                const dw_field *field, const dw_type *stored);

/* The highest row id that is taken, from DW_ROW_TRACKING_DOMAIN, which may be NULL; or -1. */
int64_t dw_row_id_mark(const dw_domain *domain);

/* `metadata` or `protocol` is NULL if version 0 lacks it; then no add is checked. */
dw_add_target dw_gate_add_target(const dw_gate_input *input);

/* Some commits are safe only if the files already in the table fit them. A live check reads those
 * files when the commit:
 *   - converts a column, removes type history, restores an older schema, or makes integers
 * decimals;
 *   - widens a float or a partition column, and comes from another client;
 *   - adds a column to a mapped table that has dropped one, or adds a clustering column;
 *   - brings a removed file back with its old row ids.
 * Threads may share it. */
typedef struct dw_live_check dw_live_check;

/* NULL if none is needed. It borrows *input. */
dw_live_check *dw_live_check_new(const dw_gate_input *input);
void dw_live_check_freep(dw_live_check **live);

bool dw_live_check_needs_footers(const dw_live_check *live);
bool dw_live_check_needs_stats(const dw_live_check *live); /* so use dw_log_scan_files() */

/* Of the files live before the commit, false for those that it removes or adds again. */
bool dw_live_check_covers(const dw_live_check *live, const dw_file_action *file);
void dw_live_check_file(const dw_live_check *live, const dw_file_action *file,
                        const dw_evidence *evidence, dw_report *report);

/* For an audit: what is wrong with a table's protocol and metadata, however they came about. */
void dw_gate_check_state(const dw_snapshot *snapshot, dw_report *report);

/* The row ids of one add. */
typedef struct {
    int64_t first, last;
    dw_str path;
} dw_id_range;

typedef DW_VECTOR(dw_id_range) dw_id_ranges;

/* For a deep audit: add every live file, with its statistics, and then check that no two share a
 * row id. Empty when zeroed. */
typedef struct {
    dw_id_ranges ranges;
    dw_arena paths;
} dw_live_row_ids;

void dw_live_row_ids_add(dw_live_row_ids *ids, const dw_file_action *file);
void dw_gate_check_live_row_ids(dw_live_row_ids *ids, dw_report *report);
void dw_live_row_ids_free(dw_live_row_ids *ids);

/* Each id that a commit's new files store must be that of a removed row, and be stored once. Sorts
 * both lists. */
void dw_gate_check_copied_row_ids(dw_id_ranges *stored, dw_id_ranges *removed, dw_report *report);
