/* A table's state at one version. Functions that take a const snapshot may run in several threads
 * at once. What they return is borrowed until the next dw_snapshot_apply(). */
#pragma once

#include "dw/findings.h"
#include "dw/log.h"

typedef struct dw_snapshot dw_snapshot;

/* Loads `version`, or DW_NEWEST. The snapshot borrows the log's store. Errors, besides the store's:
 *   DW_NOT_FOUND    "table_not_found", "version_not_found"
 *   DW_CORRUPT      "log_gap", "log_corrupt", "checkpoint_unreadable"
 *   DW_UNSUPPORTED  "unsupported_feature" */
dw_code dw_snapshot_load(const dw_log *log, int64_t version, dw_snapshot **out, dw_error *err)
    DW_CHECKED;

/* At version -1, with no protocol and no metadata. The log's store serves only to recognise
 * absolute paths inside the table, and may be NULL. */
dw_snapshot *dw_snapshot_new(const dw_log *log) DW_NONNULL;
void dw_snapshot_freep(dw_snapshot **snapshot);

/* Moves to the next version, in amortised time proportional to the commit, copying what it keeps.
 * It checks nothing: after another writer's commit, call dw_snapshot_check(). */
void dw_snapshot_apply(dw_snapshot *snapshot, const dw_commit *commit);

/* What loading checks last: there are a protocol that we can read, metadata and a schema. */
dw_code dw_snapshot_check(const dw_snapshot *snapshot, dw_error *err) DW_CHECKED;

const dw_log *dw_snapshot_log(const dw_snapshot *snapshot);
int64_t dw_snapshot_version(const dw_snapshot *snapshot);
/* Never NULL after a load. Retain them to keep them beyond the next dw_snapshot_apply(). */
const dw_protocol *dw_snapshot_protocol(const dw_snapshot *snapshot);
const dw_metadata *dw_snapshot_metadata(const dw_snapshot *snapshot);

int64_t dw_snapshot_file_count(const dw_snapshot *snapshot);
int64_t dw_snapshot_size_bytes(const dw_snapshot *snapshot);

/* Of this version's commit; DW_NO_VALUE if it has none. */
int64_t dw_snapshot_in_commit_timestamp(const dw_snapshot *snapshot);

/* The last vacuum among the commits that were replayed; zeroed if there is none. */
typedef struct {
    int64_t noted_ms;           /* when it started or, if it has, ended */
    int64_t cutoff_ms;          /* it deletes no file that was written later */
    int64_t unlogged_cutoff_ms; /* likewise of the files that no action has named */
    bool is_open;               /* no commit records its end */
} dw_vacuum_mark;
dw_vacuum_mark dw_snapshot_vacuum(const dw_snapshot *snapshot);

/* The checkpoint that it was loaded from; -1 if there is none. */
int64_t dw_snapshot_checkpoint_version(const dw_snapshot *snapshot);

/* What was odd about the log while loading. All are warnings, with the codes
 * "last_checkpoint_invalid", "checkpoint_skipped", "checkpoint_without_commit",
 * "checksum_mismatch", "compaction_skipped", "empty_commit" and "unpublished_commits". */
const dw_findings *dw_snapshot_warnings(const dw_snapshot *snapshot);

/* For an operation that acts on the list of live files for good. Fails with DW_CORRUPT
 * "contradicts_commits" if the newest version loads from a checkpoint that disagrees
 * with the commits before it. It reads all of those that are left. */
dw_code dw_log_check_checkpoint(const dw_log *log, dw_error *err) DW_CHECKED;

/* Visits the files that disagree with the commits from `since` on: compactions, the checksum of
 * `newest`, and checkpoints back to the newest one that agrees. `message` names the file. */
typedef void (*dw_contradiction_visitor)(void *context, int64_t version, const char *message);
dw_code dw_log_find_contradictions(const dw_log *log, const dw_snapshot *newest, int64_t since,
                                   dw_contradiction_visitor visit, void *context, dw_error *err)
    DW_CHECKED;

/* Live files are compact: they have a path, size, partition values, deletion vector and row ids,
 * but no statistics, tags or time. dw_log_scan_files() has those.
 *
 *     dw_file_action file;
 *     for (size_t at = 0; dw_snapshot_next_file(snapshot, &at, &file);) */
bool dw_snapshot_next_file(const dw_snapshot *snapshot, size_t *cursor, dw_file_action *out);

/* In constant time, by a path as the log would hold it, however either is percent-encoded and
 * whether absolute or relative. dw_file_same() tells whether a remove would cancel what was found.
 * A tombstone has its path, size, deletion vector and time; it is found only until it expires, or
 * its path is added again. `out` may be NULL. */
bool dw_snapshot_find_file(const dw_snapshot *snapshot, dw_str path, dw_file_action *out);
bool dw_snapshot_find_tombstone(const dw_snapshot *snapshot, dw_str path, dw_file_action *out);

/* The name of an appended file's copy ends with a mark for that file: this text, 32 hexadecimal
 * digits, and ".parquet". */
#define DW_COPY_MARK ".from-"
#define DW_COPY_MARK_SIZE (sizeof DW_COPY_MARK - 1 + 32 + sizeof ".parquet" - 1)
dw_str dw_mark_of_copy(dw_str path); /* `data` is NULL if it has none */

/* In constant time, a live file whose name ends with `mark`, or else the newest such tombstone that
 * has not expired. */
bool dw_snapshot_find_copy(const dw_snapshot *snapshot, dw_str mark, dw_file_action *out);

/* dw_path_identity() in the snapshot's store. */
dw_str dw_snapshot_path_identity(const dw_snapshot *snapshot, dw_str path, dw_buf *space);

/* Whether the very file that `file` names, by dw_file_same(), is live. */
bool dw_snapshot_has_file(const dw_snapshot *snapshot, const dw_file_action *file);

/* NULL if there is none. A transaction past delta.setTransactionRetentionDuration, and a removed
 * domain, count as none. Iterate as with files, from a cursor of 0 until NULL. */
const dw_txn *dw_snapshot_find_txn(const dw_snapshot *snapshot, dw_str app_id);
const dw_txn *dw_snapshot_next_txn(const dw_snapshot *snapshot, size_t *cursor);
const dw_domain *dw_snapshot_find_domain(const dw_snapshot *snapshot, dw_str domain);
const dw_domain *dw_snapshot_next_domain(const dw_snapshot *snapshot, size_t *cursor);

/* The table as `commit` leaves it, or as it is if `commit` is NULL. It borrows from both. */
dw_definition dw_definition_of(const dw_snapshot *base, const dw_commit *commit);
const dw_domain *dw_domain_after(const dw_snapshot *base, const dw_commit *commit,
                                 const char *name);

/* Its parts. Either is NULL if a new table's commit lacks it. */
static inline const dw_metadata *dw_metadata_after(const dw_snapshot *base, const dw_commit *commit)
{
    return commit->metadata ? commit->metadata : dw_snapshot_metadata(base);
}

static inline const dw_protocol *dw_protocol_after(const dw_snapshot *base, const dw_commit *commit)
{
    return commit->protocol ? commit->protocol : dw_snapshot_protocol(base);
}
