#include "api/reply.h"

#include "dw/gate.h"

static void describe_schema(json_t *reply, const dw_metadata *before, const dw_metadata *after,
                            const dw_protocol *protocol)
{
    dw_cleanup(dw_schema_freep) dw_schema *empty = dw_schema_new();
    dw_cleanup(dw_diff_free) dw_diff diff =
        before ? dw_schema_diff(before->schema, after->schema,
                                dw_gate_identity(before, after, protocol))
               : dw_schema_diff(empty, after->schema, DW_BY_NAME);
    dw_json_auto *changes = dw_diff_to_json(&diff);
    if (json_array_size(changes) > 0)
        json_object_set(reply, "schema_changes", changes);
}

static void describe_protocol(json_t *reply, const dw_protocol *before, const dw_protocol *after)
{
    if (before && dw_protocol_equal(before, after))
        return;
    json_object_set_new(reply, "protocol_change",
                        json_pack("{s:o, s:o}", "from",
                                  before ? dw_protocol_to_json(before) : json_null(), "to",
                                  dw_protocol_to_json(after)));
}

static void describe_lockouts(json_t *reply, const dw_outcome *outcome)
{
    dw_cleanup(dw_demands_free) dw_demands demands =
        dw_gate_demands(outcome->before, outcome->after, outcome->keeps_old_files);
    dw_json_auto *sentences = dw_demands_lock_out(&demands);
    const dw_protocol *before = outcome->before.protocol;
    if (json_array_size(sentences) > 0 || !before ||
        !dw_protocol_equal(before, outcome->after.protocol))
        json_object_set(reply, "locks_out", sentences);
}

static void describe_property(json_t *changes, const char *key, const char *from, const char *to)
{
    if (!from || !to || strcmp(from, to) != 0)
        json_array_append_new(changes,
                              json_pack("{s:o, s:o, s:o}", "key", dw_json_text(dw_str_of(key)),
                                        "from", from ? dw_json_text(dw_str_of(from)) : json_null(),
                                        "to", to ? dw_json_text(dw_str_of(to)) : json_null()));
}

static void describe_properties(json_t *reply, const dw_metadata *before, const dw_metadata *after)
{
    dw_json_auto *changes = json_array();
    for (size_t i = 0; before && i < before->configuration.entries.count; i++) {
        const dw_map_entry *old = &before->configuration.entries.items[i];
        describe_property(changes, old->key.data, old->pointer,
                          dw_property_text(after, old->key.data));
    }
    for (size_t i = 0; i < after->configuration.entries.count; i++) {
        const dw_map_entry *entry = &after->configuration.entries.items[i];
        if (!before || !dw_property_text(before, entry->key.data))
            describe_property(changes, entry->key.data, NULL, entry->pointer);
    }
    if (json_array_size(changes) > 0)
        json_object_set(reply, "property_changes", changes);
}

void dw_reply_add_outcome(json_t *reply, const dw_outcome *outcome)
{
    json_object_update_new(reply,
                           json_pack("{s:I, s:b, s:b}", "version", (json_int_t)outcome->version,
                                     "committed", outcome->committed, "dry_run", outcome->dry_run));
#define ADD(name, json)                                                                            \
    if (outcome->name.is_set)                                                                      \
        json_object_set_new(reply, #name, json);
#define ADD_FLAG(name) ADD(name, json_boolean(outcome->name.value))
#define ADD_COUNT(name) ADD(name, json_integer(outcome->name.value))
#define ADD_LIST(name) ADD(name, dw_text_list_to_json(&outcome->name))
    DW_OUTCOME_FLAGS(ADD_FLAG)
    DW_OUTCOME_COUNTS(ADD_COUNT)
    DW_OUTCOME_LISTS(ADD_LIST)
    if (outcome->come_back_at[0])
        json_object_set_new(reply, "come_back_at", json_string(outcome->come_back_at));
    const dw_definition *before = &outcome->before, *after = &outcome->after;
    if (after->metadata != before->metadata) {
        describe_schema(reply, before->metadata, after->metadata, after->protocol);
        describe_properties(reply, before->metadata, after->metadata);
    }
    if (after->protocol != before->protocol)
        describe_protocol(reply, before->protocol, after->protocol);
    if (after->metadata)
        describe_lockouts(reply, outcome);
}

/* What a job that writes its own files must know to write them as this store would. */
static void put_store_settings(json_t *status, const dw_store *store)
{
    const char *const settings[][2] = {{"endpoint", store->endpoint},
                                       {"encryption", store->encryption.method},
                                       {"encryption_key", store->encryption.key}};
    for (size_t i = 0; i < DW_COUNT(settings); i++)
        if (settings[i][1])
            json_object_set_new(status, settings[i][0], dw_json_text(dw_str_of(settings[i][1])));
    if (store->encryption.uses_bucket_key)
        json_object_set_new(status, "encryption_bucket_key", json_true());
}

void dw_reply_add_status(json_t *reply, const dw_store *store, const dw_status *status)
{
    const dw_metadata *metadata = status->table.metadata;
    json_t *partition_columns = json_array();
    for (size_t i = 0; i < metadata->partition_count; i++)
        json_array_append_new(partition_columns,
                              dw_json_text(dw_str_of(metadata->partition_columns[i])));
    json_object_set_new(reply, "location", dw_json_text(dw_str_of(store->uri)));
    put_store_settings(reply, store);
    json_object_set_new(reply, "id", dw_json_text(dw_str_of(metadata->id)));
    json_object_set_new(reply, "version", json_integer(status->version));
    json_object_set_new(reply, "protocol", dw_protocol_to_json(status->table.protocol));
    json_object_set_new(reply, "schema", dw_schema_to_json(metadata->schema));
    json_object_set_new(reply, "partition_columns", partition_columns);
    json_object_set_new(reply, "configuration", dw_metadata_configuration_json(metadata));
    json_object_set_new(reply, "num_files", json_integer(status->num_files));
    json_object_set_new(reply, "size_bytes", json_integer(status->size_bytes));
    json_object_set_new(reply, "type_changes", dw_type_history_to_json(metadata->schema));
}
