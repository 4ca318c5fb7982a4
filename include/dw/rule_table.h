/* Every rule, as RULE(name, code, severity in a new commit, severity in history, hint). Raise them
 * through dw/report.h. Codes are stable, and docs/findings.md has a row for each. */
#pragma once

#include "dw/file_rule_table.h"

// clang-format off
#define DW_RULE_TABLE(RULE) \
    /* The commit as a whole */ \
    RULE(MISSING_ACTION, "missing_action", ERROR, ERROR, \
         "Version 0 needs a protocol and a metaData action; `deltawarden create` writes both.") \
    RULE(DUPLICATE_ACTION, "duplicate_action", ERROR, WARNING, \
         "Send each action once: readers apply a commit's actions in no fixed order.") \
    RULE(MISPLACED_ACTION, "misplaced_action", ERROR, WARNING, \
         "Leave the action out: it belongs in checkpoints only.") \
    RULE(UNSUPPORTED_FEATURE, "unsupported_feature", ERROR, NOTE, \
         "Write to this table with a client that supports the feature.") \
    RULE(INVALID_PROTOCOL, "invalid_protocol", ERROR, ERROR, \
         "Correct the protocol action: reader features go in both lists, at reader version 3 " \
         "and writer version 7.") \
    RULE(FEATURE_NOT_LISTED, "feature_not_listed", ERROR, ERROR, \
         "Add the feature to the protocol in the same commit, as `widen --enable` does.") \
    RULE(PROPERTY_NEEDS_FEATURE, "property_needs_feature", ERROR, WARNING, \
         "Add the feature to the protocol in the same commit, or leave the setting out. On a " \
         "table that Spark cannot open for this, run `deltawarden repair`.") \
    RULE(PROPERTY_MISSPELT, "property_misspelt", WARNING, NOTE, \
         "Correct the key: every client ignores one that it does not know.") \
    RULE(FEATURE_IN_USE, "feature_in_use", ERROR, ERROR, \
         "Keep the feature in the protocol until nothing uses it.") \
    RULE(FEATURE_REMOVED, "feature_removed", ERROR, WARNING, \
         "List every feature that the table has. Only DROP FEATURE may remove one.") \
    RULE(TABLE_ID_CHANGED, "table_id_changed", WARNING, NOTE, \
         "Keep the id: streams that read the table stop when it changes.") \
    RULE(HISTORY_UNREADABLE, "history_unreadable", WARNING, WARNING, \
         "The newest version loads. Time travel past this one may not.") \
    RULE(INVALID_METADATA, "invalid_metadata", ERROR, WARNING, \
         "Start from the table's current metaData action, and change only what must change.") \
    RULE(INVALID_COMMIT_TIMESTAMP, "invalid_commit_timestamp", ERROR, WARNING, \
         "Begin the commit with a commitInfo whose inCommitTimestamp is later than the last; a" \
         " commit that is not verbatim gets one.") \
    RULE(ICEBERG_INCOMPATIBLE, "iceberg_incompatible", ERROR, ERROR, \
         "Meet the requirement, or turn Iceberg compatibility off first.") \
    RULE(INVALID_CLUSTERING, "invalid_clustering", ERROR, WARNING, \
         "Cluster an unpartitioned table, by columns that it has.") \
    RULE(DROP_UNPROTECTED, "drop_unprotected", WARNING, NOTE, \
         "Add the feature checkpointProtection and write a checkpoint, as `deltawarden " \
         "drop-feature` does.") \
    RULE(TRANSACTION_LOWERED, "transaction_lowered", ERROR, NOTE, \
         "Leave out what was committed before, together with its txn action.") \
    RULE(COUNTER_TOO_HIGH, "counter_too_high", ERROR, WARNING, \
         "Raise the counter only as far as this commit needs.") \
    RULE(UNIFORM_METADATA_STALE, "uniform_metadata_stale", WARNING, NOTE, \
         "Commit once with Spark, which brings that metadata up to date.") \
    /* Schemas */ \
    RULE(INVALID_SCHEMA, "invalid_schema", ERROR, WARNING, \
         "Correct the schema.") \
    RULE(INVALID_PARTITIONING, "invalid_partitioning", ERROR, ERROR, \
         "Partition by top-level columns of primitive type, each named once.") \
    RULE(PARTITIONING_CHANGED, "partitioning_changed", ERROR, ERROR, \
         "Keep the partition columns, or remove every file in the same commit to replace the " \
         "table.") \
    RULE(INVALID_COLUMN_MAPPING, "invalid_column_mapping", ERROR, ERROR, \
         "Keep each column's id and physical name. Give a new column an unused name and the id" \
         " after delta.columnMapping.maxColumnId, and raise that property.") \
    RULE(COLUMN_DROPPED, "column_dropped", ERROR, ERROR, \
         "Keep the column, turn on column mapping first, or remove every file in the same " \
         "commit to replace the table.") \
    RULE(COLUMN_RENAMED, "column_renamed", ERROR, WARNING, \
         "Keep the name, or turn on column mapping first.") \
    RULE(COLUMN_IN_USE, "column_in_use", ERROR, ERROR, \
         "Drop what depends on the column first, and add it again afterwards.") \
    RULE(ADDED_COLUMN_NOT_NULLABLE, "added_column_not_nullable", ERROR, ERROR, \
         "Add the column as nullable: the existing rows have no value for it.") \
    RULE(ADDED_COLUMN_HAS_DEFAULT, "added_column_has_default", ERROR, NOTE, \
         "Add the column first, and set its default in a later commit.") \
    RULE(DEFAULT_IDLE, "default_idle", NOTE, NOTE, \
         "No reader is affected. To remove it, commit the schema without the column's" \
         " CURRENT_DEFAULT.") \
    RULE(NULLABILITY_TIGHTENED, "nullability_tightened", ERROR, WARNING, \
         "Keep it nullable, or remove every file in the same commit to replace the table.") \
    RULE(IDENTITY_COLUMN_CHANGED, "identity_column_changed", ERROR, ERROR, \
         "Leave the identity column as it is, and add a new column instead.") \
    /* Type changes and their history */ \
    RULE(UNSUPPORTED_TYPE_CHANGE, "unsupported_type_change", ERROR, ERROR, \
         "Add a column of the new type instead, or remove every file in the same commit to " \
         "replace the table.") \
    RULE(TYPE_CHANGE_AGAINST_POLICY, "type_change_against_policy", ERROR, WARNING, \
         "Choose a type that the rule set allows, or change `rules` in the table's policy.") \
    RULE(WIDENING_NOT_ENABLED, "widening_not_enabled", ERROR, ERROR, \
         "Run `deltawarden enable` first, or pass --enable to `widen`. Clients without type " \
         "widening, such as delta-rs, can then no longer use the table; `deltawarden retype " \
         "TABLE COLUMN TYPE` changes a type without that.") \
    RULE(VALUE_NOT_CONVERTIBLE, "value_not_convertible", ERROR, NOTE, \
         "Correct or delete the rows that hold such values, or choose a type that holds them all.") \
    RULE(FILE_NOT_CONVERTED, "file_not_converted", ERROR, ERROR, \
         "Swap every file that holds the column in the same commit, as `deltawarden retype` does.") \
    RULE(WIDENED_WITHOUT_FEATURE, "widened_without_feature", NOTE, NOTE, \
         "Nothing needs doing: Parquet stores byte, short and integer alike.") \
    RULE(HISTORY_MISSING, "history_missing", ERROR, ERROR, \
         "Record the change in the field's delta.typeChanges; `deltawarden widen`, or a commit" \
         " that is not verbatim, does so for you.") \
    RULE(HISTORY_FORGED, "history_forged", ERROR, WARNING, \
         "Leave delta.typeChanges as the table has it, with one new entry for each type that " \
         "changes.") \
    RULE(HISTORY_INVALID, "history_invalid", ERROR, ERROR, \
         "Keep only entries that name a supported change; `deltawarden rewrite --prune` " \
         "removes the history safely.") \
    RULE(HISTORY_INCONSISTENT, "history_inconsistent", ERROR, WARNING, \
         "Each entry must start at the type where the last one ended, and the last must end at" \
         " the field's type.") \
    RULE(HISTORY_NEEDLESS, "history_needless", WARNING, WARNING, \
         "Readers tolerate the entry; `deltawarden prune` removes it.") \
    RULE(HISTORY_WITHOUT_FEATURE, "history_without_feature", WARNING, WARNING, \
         "The schema was probably copied from another table; `deltawarden prune` removes the " \
         "entries.") \
    RULE(HISTORY_STILL_NEEDED, "history_still_needed", ERROR, ERROR, \
         "Keep the history until `deltawarden rewrite --prune` has widened the old files.") \
    RULE(LIVE_FILES_UNCHECKED, "live_files_unchecked", ERROR, NOTE, \
         "Make the file readable, and try again. If it is gone for good, `deltawarden repair " \
         "--missing-files` removes it from the table.") \
    RULE(EVOLUTION_NOT_ALLOWED, "evolution_not_allowed", ERROR, NOTE, \
         "Change the schema yourself first, or change `evolve` in the table's policy.") \
    RULE(WIDENING_EFFECT, "widening_effect", NOTE, NOTE, \
         "Check the queries that use this column.") \
    RULE(FILTERS_UNSAFE, "filters_unsafe", NOTE, NOTE, \
         "Run `deltawarden rewrite`. Until then, do not rely on DuckDB's filters on the column. " \
         "`deltawarden retype` changes a type without this.") \
    RULE(READER_LOCKED_OUT, "reader_locked_out", ERROR, ERROR, \
         "Do without the feature, or take the reader out of the policy's `readers`.") \
    RULE(READER_SUPPORT_UNKNOWN, "reader_support_unknown", WARNING, WARNING, \
         "Try that reader on a copy of the table.") \
    RULE(CHANGE_FEED_INTERRUPTED, "change_feed_interrupted", NOTE, NOTE, \
         "Read pending changes before the type changes. Then start the feed at that version.") \
    RULE(STREAMS_INTERRUPTED, "streams_interrupted", NOTE, NOTE, \
         "Let Spark's streams catch up first, and restart those that stop.") \
    /* The log itself */ \
    RULE(COMMIT_OVERWRITTEN, "commit_overwritten", ERROR, ERROR, \
         "Stop the writer that replaces log files: it must create them only if absent. Then " \
         "append again the files of the lost commit.") \
    RULE(CONTRADICTS_COMMITS, "contradicts_commits", ERROR, ERROR, \
         "Move that file out of _delta_log, as readers that trust it get wrong results. If a " \
         "commit was overwritten or emptied, restore the commit instead.") \
    RULE(CHECKPOINT_NEEDED, "checkpoint_needed", WARNING, WARNING, \
         "Run `deltawarden checkpoint`. Until then DuckDB and delta-rs cannot open the table.") \
    DW_FILE_RULE_TABLE(RULE) \
    /* The files of a commit, taken together */ \
    RULE(APPEND_ONLY_TABLE, "append_only_table", ERROR, ERROR, \
         "Only add rows, or run `deltawarden set TABLE delta.appendOnly=false` first.") \
    RULE(CHANGE_DATA_MISSING, "change_data_missing", ERROR, WARNING, \
         "Add cdc files that describe the changed rows, or remove and add whole files in " \
         "separate commits.") \
    RULE(FILE_NOT_LIVE, "file_not_live", ERROR, NOTE, \
         "Remove the file exactly as the table lists it now, with the same path and deletion " \
         "vector.") \
    RULE(INVALID_REMOVE, "invalid_remove", ERROR, WARNING, \
         "Give the partition values and the size that the file was added with. A commit that is " \
         "not verbatim may leave them out.") \
    RULE(FILE_ADDED_TWICE, "file_added_twice", ERROR, ERROR, \
         "Remove the file with its old deletion vector in the same commit.") \
    RULE(ROWS_NOT_PRESERVED, "rows_not_preserved", ERROR, WARNING, \
         "Set dataChange to true, or add exactly the rows that the commit removes.") \
    RULE(INVALID_DELETION_VECTOR, "invalid_deletion_vector", ERROR, ERROR, \
         "Write deletion vectors only where delta.enableDeletionVectors is true, with a " \
         "complete descriptor and numRecords.") \
    RULE(INVALID_ROW_IDS, "invalid_row_ids", ERROR, WARNING, \
         "Leave out baseRowId and defaultRowCommitVersion; a commit that is not verbatim gets " \
         "them.")
// clang-format on
