/* `set`: changes table properties. The gate judges the values; this file judges the keys. */
#include "set.h"

#include "dw/gate.h"
#include "dw/text.h"
#include "engine/engine.h"
#include "job_actions.h"
#include "schema_change.h"

#include <strings.h>

#define RESERVED_PREFIX "delta."

/* Those that the protocol, Spark or delta-rs define, and that a user may choose. */
static const char *const known_keys[] = {
    DW_APPEND_ONLY_PROPERTY,
    "delta.autoOptimize.autoCompact",
    "delta.autoOptimize.optimizeWrite",
    DW_STATS_AS_JSON_PROPERTY,
    DW_STATS_AS_STRUCT_PROPERTY,
    DW_CHECKPOINT_INTERVAL_PROPERTY,
    DW_CHECKPOINT_POLICY_PROPERTY,
    "delta.checkpointRetentionDuration",
    DW_MAPPING_PROPERTY,
    "delta.compatibility.symlinkFormatManifest.enabled",
    DW_INDEXED_COLUMNS_PROPERTY,
    DW_STATS_COLUMNS_PROPERTY,
    "delta.dataSkippingStringPrefixLength",
    DW_FILE_RETENTION_PROPERTY,
    "delta.dropFeatureTruncateHistory.retentionDuration",
    DW_ENABLE_CHANGE_FEED,
    DW_ENABLE_DELETION_VECTORS,
    DW_ENABLE_LOG_CLEANUP,
    "delta.enableFullRetentionRollback",
    DW_ENABLE_ICEBERG_V1,
    DW_ENABLE_ICEBERG_V2,
    DW_ENABLE_COMMIT_TIMESTAMPS,
    DW_ENABLE_ROW_TRACKING,
    DW_ENABLE_WIDENING,
    DW_ENABLE_SHREDDING,
    "delta.isolationLevel",
    DW_LOG_RETENTION_PROPERTY,
    "delta.parquet.compression.codec",
    "delta.parquet.format.version",
    "delta.randomPrefixLength",
    "delta.randomizeFilePrefixes",
    "delta.sampleRetentionDuration",
    DW_TXN_RETENTION_PROPERTY,
    "delta.targetFileSize",
    "delta.tuneFileSizesForRewrites",
    "delta.universalFormat.enabledFormats",
    "delta.writePartitionColumnsToParquet",
};

static bool has_prefix(const char *key, const char *prefix)
{
    return strncasecmp(key, prefix, strlen(prefix)) == 0;
}

static dw_code check_is_settable(const char *key, dw_error *err)
{
    bool is_protocol = has_prefix(key, "delta.feature.") ||
                       strcasecmp(key, "delta.minReaderVersion") == 0 ||
                       strcasecmp(key, "delta.minWriterVersion") == 0;
    if (!is_protocol && !dw_is_maintained_property(key))
        return DW_OK;
    dw_error_set(err, DW_ERR_PROPERTY_NOT_SETTABLE, "%s %s", key,
                 is_protocol ? "stands for the protocol, and is no property"
                             : "is kept up by the table's writers");
    return dw_error_hint(err, "Set the property that turns the feature on, with --raise-protocol.");
}

/* As in Spark, the case of a reserved key does not count. Any other key is the user's own. */
static dw_code spell_key(const dw_metadata *metadata, dw_property *property, dw_error *err)
{
    const char *key = property->key;
    dw_suggestion suggestion = {.word = key};

    if (!has_prefix(key, RESERVED_PREFIX))
        return DW_OK;
    DW_TRY(check_is_settable(key, err));
    if (!property->value && dw_property_text(metadata, key))
        return DW_OK;
    for (size_t i = 0; i < DW_COUNT(known_keys) + metadata->configuration.entries.count; i++) {
        const char *known =
            i < DW_COUNT(known_keys)
                ? known_keys[i]
                : metadata->configuration.entries.items[i - DW_COUNT(known_keys)].key.data;
        if (strcasecmp(key, known) == 0) {
            property->key = known;
            return DW_OK;
        }
        dw_suggest(&suggestion, known);
    }
    bool is_constraint = dw_str_starts(dw_str_of(key), DW_CONSTRAINT_PREFIX);
    if (is_constraint && (property->value || !suggestion.best))
        return DW_OK;
    dw_error_set(err, DW_ERR_UNKNOWN_PROPERTY, "there is no property %s", key);
    if (suggestion.best)
        return dw_error_hint(err, "did you mean %s?", suggestion.best);
    return dw_error_hint(err, "Keys that start with " RESERVED_PREFIX
                              " are reserved. Give one of your own another prefix.");
}

/* The known key that `key` nearly spells, or NULL. */
static const char *key_meant(const char *key)
{
    dw_suggestion suggestion = {.word = key};
    if (!has_prefix(key, RESERVED_PREFIX) || has_prefix(key, DW_CONSTRAINT_PREFIX))
        return NULL;
    for (size_t i = 0; i < DW_COUNT(known_keys); i++) {
        if (strcasecmp(key, known_keys[i]) == 0)
            return strcmp(key, known_keys[i]) == 0 ? NULL : known_keys[i];
        dw_suggest(&suggestion, known_keys[i]);
    }
    return suggestion.best;
}

void dw_warn_of_misspelt_keys(const dw_metadata *before, const dw_metadata *after,
                              dw_findings *findings)
{
    dw_report report = {.findings = findings, .version = -1};
    for (size_t i = 0; i < after->configuration.entries.count; i++) {
        const char *key = after->configuration.entries.items[i].key.data;
        const char *meant = before && dw_property_text(before, key) ? NULL : key_meant(key);
        if (meant)
            dw_raise(&report, DW_RULE_PROPERTY_MISSPELT, NULL,
                     "%s is not a known property; did you mean %s?", key, meant);
    }
    dw_report_finish(&report);
}

/* Leaves in `changes` those that differ from what the table has. */
static dw_code find_changes(const dw_set_request *request, const dw_metadata *metadata,
                            dw_property *changes, size_t *count, dw_arena *arena, dw_report *report,
                            dw_error *err)
{
    dw_cleanup(dw_map_free) dw_map seen = {0};
    for (size_t i = 0; i < request->property_count; i++) {
        dw_property change = request->properties[i];
        bool is_new = false;
        DW_TRY(spell_key(metadata, &change, err));
        dw_map_put(&seen, dw_str_of(change.key), &is_new);
        if (!is_new) {
            dw_error_set(err, DW_ERR_BAD_ARGUMENT, "%s is named twice", change.key);
            return dw_error_hint(err, "Set or unset each property once.");
        }
        change.value = dw_gate_spell_property(change, arena, report);
        const char *old = dw_property_text(metadata, change.key);
        if (old && change.value ? strcmp(old, change.value) != 0 : old != change.value)
            changes[(*count)++] = change;
    }
    return dw_refuse_on_error(report->findings, err);
}

static dw_code add_features(const dw_set_request *request, const dw_snapshot *base, dw_draft *draft,
                            dw_error *err)
{
    const dw_protocol *protocol = dw_snapshot_protocol(base);
    dw_cleanup(dw_commit_free) dw_commit commit = {0};
    DW_TRY(dw_commit_parse(dw_buf_str(&draft->actions), DW_LENIENT, &commit, err));
    dw_feature_set missing = dw_gate_missing_features(dw_metadata_after(base, &commit), protocol);
    dw_feature_set added =
        missing & ~dw_gate_missing_features(dw_snapshot_metadata(base), protocol);
    dw_commit_free(&commit);

    if (missing && request->raise_protocol) {
        dw_cleanup(dw_protocol_releasep) const dw_protocol *raised =
            dw_protocol_with(protocol, missing);
        dw_protocol_print(&draft->actions, raised);
    } else if (added) {
        dw_raise_with_hint(
            &(dw_report){.findings = &draft->findings, .version = dw_snapshot_version(base) + 1},
            DW_RULE_PROPERTY_NEEDS_FEATURE, NULL,
            "Add --raise-protocol. With --dry-run it shows which clients that locks out.",
            "the change needs the table feature %s, which the protocol lacks",
            dw_feature_describe((dw_feature)__builtin_ctzll(added))->name);
    }
    return dw_refuse_on_error(&draft->findings, err);
}

static dw_code plan_set(void *context, const dw_snapshot *base, dw_draft *draft, dw_error *err)
{
    const dw_set_request *request = context;
    const dw_metadata *metadata = dw_snapshot_metadata(base);
    dw_cleanup(dw_freep) dw_property *changes = dw_alloc(request->property_count, sizeof *changes);
    dw_metadata_edit edit = {.properties = changes};
    dw_json_auto *set = json_object();
    dw_json_auto *unset = json_array();
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    dw_report report = {.findings = &draft->findings, .version = dw_snapshot_version(base) + 1};

    DW_TRY(find_changes(request, metadata, changes, &edit.property_count, &arena, &report, err));
    if (edit.property_count > 0)
        dw_metadata_print(&draft->actions, metadata, &edit);
    for (size_t i = 0; i < edit.property_count; i++) {
        if (changes[i].value)
            json_object_set_new(set, changes[i].key, dw_json_text(dw_str_of(changes[i].value)));
        else
            json_array_append_new(unset, dw_json_text(dw_str_of(changes[i].key)));
    }
    dw_set_json_parameter(draft->parameters, "properties", json_object_size(set) ? set : unset);
    return add_features(request, base, draft, err);
}

dw_code dw_table_set(dw_table *table, const dw_call *call, const dw_set_request *request,
                     dw_outcome *out, dw_error *err)
{
    bool sets = false;
    for (size_t i = 0; i < request->property_count; i++)
        sets |= request->properties[i].value != NULL;
    return dw_table_transact(table, call, sets ? "SET TBLPROPERTIES" : "UNSET TBLPROPERTIES",
                             plan_set, (void *)request, out, err);
}
