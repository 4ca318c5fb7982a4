/* The rows of dw/rule_table.h that are about one data file. */
#pragma once

// clang-format off
#define DW_FILE_RULE_TABLE(RULE) \
    RULE(UPCAST_FAILED, "upcast_failed", ERROR, NOTE, \
         "Write the file again with the table's types, and values that they can hold.") \
    RULE(FILE_MISSING, "file_missing", ERROR, ERROR, \
         "Write the file before committing it. Its path is relative to the table; in an action," \
         " but not for `append`, it is percent-encoded.") \
    RULE(FILE_PATH_INVALID, "file_path_invalid", ERROR, WARNING, \
         "Percent-encode the path; `deltawarden append` does so for you.") \
    RULE(FILE_NAME_REUSED, "file_name_reused", ERROR, NOTE, \
         "If these rows are new, give the file an unused name. If the old file was only copied or" \
         " written again, its rows were committed before: do not append them.") \
    RULE(FILE_OUTSIDE_TABLE, "file_outside_table", ERROR, NOTE, \
         "Move the file into the table's folder; `deltawarden append` copies it in.") \
    RULE(FILE_IN_LOG_FOLDER, "file_in_log_folder", ERROR, WARNING, \
         "Keep data files out of _delta_log.") \
    RULE(FILE_HIDDEN, "file_hidden", WARNING, NOTE, \
         "Readers find the file, but VACUUM never deletes it, and other tools may skip or " \
         "clear its folder. Prefer names that start otherwise.") \
    RULE(FILE_SKIPPED, "file_skipped", WARNING, NOTE, \
         "If it holds rows, write them as Parquet and append that file.") \
    RULE(FILE_MAY_REPEAT_ROWS, "file_may_repeat_rows", ERROR, NOTE, \
         "If its rows are new, name the file itself: `deltawarden append TABLE FILE`. Otherwise " \
         "name a folder that holds only new files.") \
    RULE(FOLDER_COLUMN_DROPPED, "folder_column_dropped", WARNING, NOTE, \
         "To keep the value, write the column into the file, or make a table that is partitioned " \
         "by it with `deltawarden create TABLE --like FILE`.") \
    RULE(COLUMN_TYPE_CHOSEN, "column_type_chosen", NOTE, NOTE, \
         "For another type, make the table with `deltawarden create --schema`, and add the files " \
         "with `deltawarden append --cast`.") \
    RULE(FILE_UNCHECKED, "file_unchecked", WARNING, NOTE, \
         "Files outside the table are never read, so nothing vouches for this one.") \
    RULE(FILE_UNREADABLE, "file_unreadable", ERROR, ERROR, \
         "Write the file again as plain, complete Parquet.") \
    RULE(FILE_SIZE_MISMATCH, "file_size_mismatch", ERROR, ERROR, \
         "Commit the size that the finished file has; `deltawarden append` reads it for you.") \
    RULE(FILE_TYPE_MISMATCH, "file_type_mismatch", ERROR, ERROR, \
         "Cast the column to the table's type, and write the file again.") \
    RULE(FILE_TIME_ZONE_MISSING, "file_time_zone_missing", WARNING, WARNING, \
         "Readers take the values as UTC. `deltawarden rewrite TABLE --conform` marks them so.") \
    RULE(FILE_UNSIGNED, "file_unsigned", ERROR, ERROR, \
         "Run `deltawarden rewrite TABLE --conform`, which gives live files signed types, and " \
         "try again. Add a new file with `deltawarden append --cast`.") \
    RULE(FILE_TOO_WIDE, "file_too_wide", ERROR, ERROR, \
         "Widen the column first, or use `deltawarden append --evolve`.") \
    RULE(FILE_TOO_NARROW, "file_too_narrow", ERROR, ERROR, \
         "Write the column in the table's type; `deltawarden append --upcast` commits a " \
         "widened copy.") \
    RULE(FILE_NARROWER_INTEGER, "file_narrower_integer", NOTE, NOTE, \
         "Nothing is wrong: Parquet stores these types alike, and readers take them.") \
    RULE(FILE_COLUMN_UNKNOWN, "file_column_unknown", ERROR, NOTE, \
         "Add the column to the schema, as `deltawarden append --evolve` does, or leave it out" \
         " of the file.") \
    RULE(FILE_COLUMN_UNMAPPED, "file_column_unmapped", ERROR, WARNING, \
         "Write each column under its physical name and with its field id, as the Python " \
         "client does.") \
    RULE(FILE_COLUMN_CLASH, "file_column_clash", ERROR, ERROR, \
         "Rename one of the columns: Delta ignores case in names.") \
    RULE(FILE_COLUMN_CASE, "file_column_case", WARNING, NOTE, \
         "Spell the name as the table does: Spark ignores case, but delta-rs does not.") \
    RULE(FILE_NOT_PORTABLE, "file_not_portable", ERROR, WARNING, \
         "Add the file with `deltawarden append`, which commits a conformed copy.") \
    RULE(NULL_IN_REQUIRED_COLUMN, "null_in_required_column", ERROR, ERROR, \
         "Fill or filter out the nulls, or make the column nullable.") \
    RULE(NULLS_UNKNOWN, "nulls_unknown", ERROR, NOTE, \
         "Write the column as required or with statistics, or state that the writer enforced the " \
         "constraints.") \
    RULE(STRING_TOO_LONG, "string_too_long", ERROR, ERROR, \
         "Shorten the values, or lengthen the column. Spark can neither update nor compact " \
         "such rows.") \
    RULE(DEFAULT_NOT_APPLIED, "default_not_applied", ERROR, WARNING, \
         "Write the column, with its default or with nulls: readers never fill a default in.") \
    RULE(IDENTITY_MARK_BEHIND, "identity_mark_behind", ERROR, ERROR, \
         "Send the add through `deltawarden commit`, which moves the mark; for a live file, " \
         "with dataChange false.") \
    RULE(CHANGE_FILE_INVALID, "change_file_invalid", ERROR, ERROR, \
         "Give each row a _change_type of insert, delete, update_preimage or update_postimage.") \
    RULE(STATISTICS_INVALID, "statistics_invalid", ERROR, WARNING, \
         "Write valid statistics or none; `deltawarden append` builds them from the footer.") \
    RULE(STATISTICS_WRONG, "statistics_wrong", ERROR, ERROR, \
         "Add the file with true statistics; `deltawarden append` builds them from the footer." \
         " Readers skip files by them.") \
    RULE(STATISTICS_LOOSE, "statistics_loose", ERROR, WARNING, \
         "Send the add through `deltawarden commit`, which corrects it; for a live file, with " \
         "dataChange false. Spark answers min() and max() from these bounds.") \
    RULE(ROW_COUNT_CORRECTED, "row_count_corrected", WARNING, NOTE, \
         "Check that the writer wrote all the rows that it meant to.") \
    RULE(STATISTICS_MISSING, "statistics_missing", ERROR, WARNING, \
         "Add the file with statistics; `deltawarden append` builds them from the footer.") \
    RULE(PARTITION_VALUE_INVALID, "partition_value_invalid", ERROR, ERROR, \
         "Give one value for each partition column, spelled as its type requires; an empty " \
         "string is null.") \
    RULE(PARTITION_VALUE_DOUBTFUL, "partition_value_doubtful", WARNING, NOTE, \
         "To say null beyond doubt, name the folder __HIVE_DEFAULT_PARTITION__, or give the " \
         "value in the request.") \
    RULE(PARTITION_COLUMN_NOT_STORED, "partition_column_not_stored", ERROR, WARNING, \
         "Write the partition columns into the file as well, in the table's types.") \
    RULE(PARTITION_VALUE_UNPORTABLE, "partition_value_unportable", WARNING, WARNING, \
         "Run `deltawarden repair`. Until then DuckDB and delta-rs cannot open the table.") \
    RULE(PARTITION_VALUE_SHIFTED, "partition_value_shifted", NOTE, NOTE, \
         "Widen with `deltawarden widen`, which keeps the values of a float partition column.") \
    RULE(FLOAT_BOUNDS_UNSAFE, "float_bounds_unsafe", WARNING, WARNING, \
         "Run `deltawarden repair`. Until then filters on the column can miss rows.") \
    RULE(FILES_AWAIT_REWRITE, "files_await_rewrite", NOTE, NOTE, \
         "`deltawarden rewrite --prune` widens them and removes the history. Until then, " \
         "DuckDB can filter some widened columns wrongly.") \
    RULE(FILE_NOT_REWRITTEN, "file_not_rewritten", ERROR, NOTE, \
         "Restore the file, or replace it: `deltawarden commit` takes a remove of it and an add " \
         "of a file with its rows in the table's types. If it is gone for good, run " \
         "`deltawarden repair --missing-files`. Then run this again.") \
    RULE(FILE_NOT_COMPACTED, "file_not_compacted", WARNING, NOTE, \
         "The file is still part of the table. To have it merged, let its writer compact it, or " \
         "replace it with `deltawarden commit`.") \
    RULE(CONSTRAINTS_NOT_ENFORCED, "constraints_not_enforced", ERROR, NOTE, \
         "deltawarden evaluates no SQL. Check the rows yourself, then say so with " \
         "--constraints-enforced (over HTTP, constraints_enforced=true).") \
    RULE(FILE_UNAVAILABLE, "file_unavailable", ERROR, ERROR, \
         "Restore the object from its archive tier, or give access to it; then run this again.")
// clang-format on
