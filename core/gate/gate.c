/* The gate's entry points, and the rules on a commit as a whole. */
#include "checks.h"

#include <inttypes.h>

static dw_str configuration_of(const dw_domain *domain)
{
    return domain ? domain->configuration : (dw_str){0};
}

static dw_state state_of(const dw_snapshot *snapshot)
{
    return (dw_state){
        .metadata = dw_snapshot_metadata(snapshot),
        .protocol = dw_snapshot_protocol(snapshot),
        .clustering =
            configuration_of(dw_snapshot_find_domain(snapshot, DW_STR(DW_CLUSTERING_DOMAIN))),
    };
}

dw_add_rules dw_gate_add_rules(const dw_gate_input *input)
{
    const dw_commit *commit = input->commit;
    return (dw_add_rules){
        .metadata = dw_metadata_after(input->before, commit),
        .protocol = dw_protocol_after(input->before, commit),
        .clustering = configuration_of(dw_gate_domain(input, DW_CLUSTERING_DOMAIN)),
        .mode = input->mode,
        .constraints_enforced = input->constraints_enforced,
        .reinstates = input->mode != DW_GATE_COMPLETED && dw_commit_reinstates(commit),
        .skip_mending = input->skip_mending,
    };
}

static dw_gate gate_begin(const dw_gate_input *input, dw_report *report)
{
    dw_add_rules rules = dw_gate_add_rules(input);
    return (dw_gate){
        .input = input,
        .commit = input->commit,
        .before = state_of(input->before),
        .after = {rules.metadata, rules.protocol, rules.clustering},
        .reinstates = rules.reinstates,
        .report = report,
    };
}

static void gate_end(dw_gate *gate)
{
    dw_arena_free(&gate->arena);
}

dw_report dw_gate_report(const dw_gate_input *input, dw_findings *findings)
{
    return (dw_report){
        .findings = findings,
        .version = dw_snapshot_version(input->before) + 1,
        .in_history = input->mode == DW_GATE_HISTORY,
    };
}

static void check_action_kinds(dw_gate *gate)
{
    size_t seen[DW_ACTION_CHECKPOINT_METADATA + 1] = {0};

    for (size_t i = 0; i < gate->commit->actions.count; i++) {
        const dw_action *action = &gate->commit->actions.items[i];
        dw_action_kind kind = action->kind;
        bool only_one = kind == DW_ACTION_METADATA || kind == DW_ACTION_PROTOCOL ||
                        kind == DW_ACTION_COMMIT_INFO;
        if (seen[kind]++ > 0 && only_one)
            dw_raise(gate->report, DW_RULE_DUPLICATE_ACTION, NULL, "line %zu is a second %s action",
                     action->line_number, dw_action_name(kind));
        if (kind == DW_ACTION_SIDECAR || kind == DW_ACTION_CHECKPOINT_METADATA)
            dw_raise(gate->report, DW_RULE_MISPLACED_ACTION, NULL, "line %zu is a %s action",
                     action->line_number, dw_action_name(kind));
    }
}

static void check_unique(dw_gate *gate, dw_map *seen, const char *what, dw_str name)
{
    bool added = false;
    dw_map_put(seen, name, &added);
    if (!added)
        dw_raise(gate->report, DW_RULE_DUPLICATE_ACTION, NULL,
                 "there are two actions for the %s %.*s", what, DW_STR_ARG(name));
}

static void check_transactions(dw_gate *gate)
{
    dw_cleanup(dw_map_free) dw_map seen = {0};
    for (size_t i = 0; gate->commit->txns.count > 1 && i < gate->commit->txns.count; i++)
        check_unique(gate, &seen, "application", gate->commit->txns.items[i].app_id);
}

static void check_domains(dw_gate *gate)
{
    dw_cleanup(dw_map_free) dw_map seen = {0};

    for (size_t i = 0; i < gate->commit->domains.count; i++) {
        const dw_domain *action = &gate->commit->domains.items[i];
        dw_str name = action->domain;
        check_unique(gate, &seen, "domain", name);
        if (!action->removed && !dw_protocol_has(gate->after.protocol, DW_FEATURE_DOMAIN_METADATA))
            dw_raise(gate->report, DW_RULE_PROPERTY_NEEDS_FEATURE, NULL,
                     "the domain %.*s needs the table feature domainMetadata", DW_STR_ARG(name));
        if (gate->input->mode == DW_GATE_COMPLETED && dw_str_starts(name, "delta.") &&
            !dw_str_is(name, DW_CLUSTERING_DOMAIN) && !dw_str_is(name, DW_ROW_TRACKING_DOMAIN))
            dw_raise_with_hint(gate->report, DW_RULE_MISPLACED_ACTION, NULL,
                               "Choose a name that does not begin with `delta.`.",
                               "the domain %.*s is reserved for the protocol", DW_STR_ARG(name));
    }
}

static void check_timestamp_enablement(dw_gate *gate, int64_t version)
{
    const dw_metadata *metadata = gate->after.metadata;
    int64_t timestamp = gate->commit->in_commit_timestamp;

    if (dw_property_int(metadata, DW_FIRST_STAMPED_VERSION_PROPERTY, -1) != version ||
        dw_property_int(metadata, DW_FIRST_STAMP_PROPERTY, -1) != timestamp)
        dw_raise_with_hint(
            gate->report, DW_RULE_INVALID_COMMIT_TIMESTAMP, NULL,
            "Set delta.inCommitTimestampEnablementVersion and "
            "delta.inCommitTimestampEnablementTimestamp to those.",
            "the commit turns on in-commit timestamps without recording its version, "
            "%" PRId64 ", and its timestamp, %" PRId64,
            version, timestamp);
}

static void check_commit_timestamp(dw_gate *gate)
{
    if (!dw_state_enables(&gate->after, DW_FEATURE_IN_COMMIT_TIMESTAMP,
                          DW_ENABLE_COMMIT_TIMESTAMPS))
        return;

    const dw_commit *commit = gate->commit;
    int64_t version = dw_snapshot_version(gate->input->before) + 1;
    int64_t previous = dw_snapshot_in_commit_timestamp(gate->input->before);
    if (commit->in_commit_timestamp == DW_NO_VALUE ||
        commit->actions.items[0].kind != DW_ACTION_COMMIT_INFO)
        dw_raise(gate->report, DW_RULE_INVALID_COMMIT_TIMESTAMP, NULL,
                 "the first action is not a commitInfo with an inCommitTimestamp");
    else if (previous != DW_NO_VALUE && commit->in_commit_timestamp <= previous)
        dw_raise(gate->report, DW_RULE_INVALID_COMMIT_TIMESTAMP, NULL,
                 "inCommitTimestamp %" PRId64 " is not after the previous commit's, %" PRId64,
                 commit->in_commit_timestamp, previous);
    else if (version > 0 && !dw_state_enables(&gate->before, DW_FEATURE_IN_COMMIT_TIMESTAMP,
                                              DW_ENABLE_COMMIT_TIMESTAMPS))
        check_timestamp_enablement(gate, version);
}

static bool is_writable(const dw_protocol *protocol, dw_report *report)
{
    dw_error why;
    if (!protocol || dw_protocol_check_write(protocol, &why) == DW_OK)
        return true;
    dw_raise_with_hint(report, DW_RULE_UNSUPPORTED_FEATURE, NULL, why.hint[0] ? why.hint : NULL,
                       "%s", why.message);
    return false;
}

void dw_gate_check_log(const dw_gate_input *input, dw_report *report)
{
    dw_cleanup(gate_end) dw_gate gate = gate_begin(input, report);
    const dw_commit *commit = input->commit;

    check_action_kinds(&gate);
    if (!gate.after.metadata || !gate.after.protocol) {
        dw_raise(report, DW_RULE_MISSING_ACTION, NULL, "the table has no %s action",
                 gate.after.protocol ? "metaData" : "protocol");
        return;
    }
    if (input->mode != DW_GATE_HISTORY &&
        !(is_writable(gate.before.protocol, report) && is_writable(commit->protocol, report)))
        return;

    bool existed = gate.before.metadata && gate.before.protocol;
    if (existed && commit->metadata)
        dw_check_metadata_change(&gate);
    if (commit->metadata || commit->protocol ||
        gate.after.clustering.data != gate.before.clustering.data)
        dw_check_state(&gate.after, existed ? &gate.before : NULL, input->mode, report);
    if (existed && commit->protocol)
        dw_check_protocol_change(&gate);
    check_transactions(&gate);
    check_domains(&gate);
    check_commit_timestamp(&gate);
    dw_check_file_actions(&gate);
    dw_check_rows_preserved(&gate);
    dw_check_row_ids(&gate);
}

void dw_gate_check_state(const dw_snapshot *snapshot, dw_report *report)
{
    dw_state state = state_of(snapshot);
    is_writable(state.protocol, report);
    dw_check_state(&state, NULL, DW_GATE_HISTORY, report);
}
