/* The parts of the gate, and what they share. */
#pragma once

#include "add_check.h"
#include "dw/gate.h"

#define DW_SHREDDING_FEATURES                                                                      \
    (DW_FEATURE_BIT(DW_FEATURE_VARIANT_SHREDDING) |                                                \
     DW_FEATURE_BIT(DW_FEATURE_VARIANT_SHREDDING_PREVIEW))

/* Most fields have no metadata, and need no scan. */
static inline bool dw_field_has(const dw_field *field, const char *metadata_key)
{
    return field->metadata.size > strlen("{}") &&
           dw_json_member(field->metadata, metadata_key).data;
}

bool dw_enables_iceberg(const dw_definition *state);
bool dw_enables_iceberg_v2(const dw_definition *state);

/* For the roles that may change little. `free_property` may differ too, and may be NULL. */
bool dw_same_but_for_schema(const dw_metadata *a, const dw_metadata *b, const char *free_property);
bool dw_mark_only_advances(const dw_field *before, const dw_field *after);
bool dw_metadata_only_evolves(const dw_metadata *before, const dw_metadata *after,
                              dw_evolve_policy policy);
bool dw_protocol_only_evolves(const dw_definition *before, const dw_definition *after);

/* One commit being checked. */
typedef struct {
    const dw_gate_input *input;
    const dw_commit *commit;
    dw_definition before, after;
    bool reinstates; /* as in dw_add_target */
    bool converts;   /* dw_gate_converts_files(), but for a RESTORE, which may also move files */
    dw_report *report;
    dw_arena arena; /* for messages */
} dw_gate;

/* For what a full client does on purpose and every reader reads: unless the commit is ours to
 * complete, the finding has the severity that it would have in a commit that has landed. */
void dw_raise_leniently(dw_gate *gate, dw_rule rule, const char *column, const char *format, ...)
    DW_PRINTF(4, 5);

/* The faults of `state` by itself, but for those that `known`, which may be NULL, had too. */
void dw_check_state(const dw_definition *state, const dw_definition *known, dw_gate_mode mode,
                    bool skip_repairable, dw_report *report);

/* Those faults, as the files that look for them pass them on. */
typedef struct {
    const dw_definition *state;
    dw_gate_mode mode;
    bool skip_repairable;
    dw_feature_set removed; /* by this commit */
    dw_map *known;          /* faults that are not raised */
    dw_report *report;      /* NULL while `known` is being filled */
    dw_arena arena;
} dw_state_check;

void dw_state_fault(dw_state_check *check, dw_rule rule, const dw_field *field, const char *format,
                    ...) DW_PRINTF(4, 5);
void dw_check_protocol(dw_state_check *check);
void dw_check_features_in_use(dw_state_check *check);
void dw_check_property_values(dw_state_check *check);
void dw_check_iceberg(dw_state_check *check);

void dw_check_protocol_change(dw_gate *gate);
void dw_check_metadata_change(dw_gate *gate);
void dw_check_type_changes(dw_gate *gate, const dw_diff *diff);
void dw_check_dependents(dw_gate *gate, const dw_diff *diff);
void dw_check_file_actions(dw_gate *gate);
void dw_check_rows_preserved(dw_gate *gate);
void dw_check_row_ids(dw_gate *gate);
void dw_check_commit_timestamp(dw_gate *gate);
void dw_check_counters(dw_gate *gate);

bool dw_adds_live_files_again(const dw_snapshot *before, const dw_commit *commit);

/* The ids of the adds that are not live and claim ids that were given out before, in order of
 * their first id. Release with free(ranges.items). */
dw_id_ranges dw_returning_row_ids(const dw_gate_input *input);
/* One of those ranges that shares an id with `first` to `last`, or NULL. */
const dw_id_range *dw_find_overlap(const dw_id_ranges *ranges, int64_t first, int64_t last);

/* With those of its deletion vector: from_footers[index] if known, else by statistics, else -1. */
int64_t dw_physical_rows(const dw_file_action *file, const int64_t *from_footers, size_t index);

/* The files that a commit removes or adds again, by the path under which they are live. */
void dw_collect_touched(const dw_gate_input *input, dw_map *out);
bool dw_file_stays(const dw_gate_input *input, const dw_map *touched, const dw_file_action *file);

/* Whether it removes a live file with dataChange false. */
bool dw_commit_swaps_files(const dw_snapshot *before, const dw_commit *commit);

/* Of a commit that converts files: whether this difference is one of its conversions. */
static inline bool dw_is_conversion(const dw_difference *change)
{
    return (change->kind == DW_DIFF_RETYPED || change->kind == DW_DIFF_RESIZED) &&
           change->after->change_count == 0;
}

/* What the commitInfo claims. It never excuses a commit from a check against the files. */
bool dw_commit_reinstates(const dw_commit *commit);

/* As dw_value_parse(), but an integer may be spelled as the decimal that it once was: `5.00`. */
bool dw_parse_partition(dw_str text, const dw_type *type, dw_value *out);

/* Whether two actions for one file name the same partition, however they spell its values. */

/* Text that is equal for the files of one partition, however its values are spelled. It is empty
 * where the gate does not compare partitions. It overwrites and points into *space. */
dw_str dw_partition_key(const dw_gate *gate, const dw_file_action *file, dw_buf *space);
