/* `audit`: many tables at once, and one verdict.
 *
 * The reply is {"tables": [{table, findings, failed, error}], "summary": {...}}. `failed`
 * says that a finding reached --fail-on. `error` is the problem object of an unreadable table. */
#include "api/discover.h"
#include "cli/commands.h"
#include "cli/input.h"
#include "cli/progress.h"
#include "cli/session.h"
#include "dw/report.h"
#include "dw/system.h"
#include "dw/text.h"

#include <pthread.h>
#include <stdlib.h>

enum {
    FEWEST_THREADS = 4, /* much of an audit is waiting for storage */
    SEVERITY_COUNT = DW_ERROR + 1,
};

typedef struct {
    const char *name;              /* for the report */
    const char *location;          /* on a daemon, its name there */
    const dw_config_table *config; /* its settings and policy, or NULL */
    const dw_error *error;         /* set if this is a folder that could not be searched */
    bool may_be_uncreated; /* a log without commits is only a note; false for a typed TABLE */
} audit_target;

/* The tables that one audit covers: named, discovered, configured, or served by a daemon. Empty
 * when zeroed. Release with target_list_free(), also after a failure. */
typedef struct {
    DW_VECTOR(audit_target) tables;
    dw_client *client; /* NULL without --server */
    dw_config *config;
    dw_arena text;
} target_list;

static dw_code open_target(const audit_target *target, dw_store **out, dw_error *err)
{
    dw_store_options options = {.read_only = true};
    if (target->config) {
        options.settings = target->config->settings.items;
        options.setting_count = target->config->settings.count;
    }
    return dw_store_open(target->location, &options, out, err);
}

/* A URL with a query or a password is refused, and the report must not repeat its secret. */
static const char *name_to_show(dw_arena *text, const char *name)
{
    if (!dw_is_url(name))
        return dw_arena_copy(text, dw_str_of(name));
    const char *host = strstr(name, "://") + 3, *at = strrchr(host, '@');
    const char *rest = at && host[strcspn(host, ":/@")] == ':' ? at + 1 : host;
    return dw_arena_printf(text, "%.*s%.*s", (int)(host - name), name, (int)strcspn(rest, "?"),
                           rest);
}

static void add_target(target_list *targets, audit_target target)
{
    target.name = name_to_show(&targets->text, target.name);
    target.location = dw_arena_copy(&targets->text, dw_str_of(target.location));
    if (target.error)
        target.error = memcpy(dw_arena_alloc(&targets->text, 1, sizeof *target.error), target.error,
                              sizeof *target.error);
    *dw_vector_push(&targets->tables) = target;
}

static dw_code discover(const audit_target *root, dw_discovery *out, dw_error *err)
{
    dw_cleanup(dw_store_closep) dw_store *store = NULL;
    DW_TRY(open_target(root, &store, err));
    DW_TRY(dw_discover_tables(store, out, err));
    if (out->found.count > 0)
        return DW_OK;
    if (root->config) /* its tables may be yet to come */
        return dw_check_folder_exists(store, DW_ERR_NO_TABLES, err);
    dw_error_set(err, DW_ERR_NO_TABLES, "there is no table under %s", root->name);
    return dw_error_hint(err, "a table is a folder that holds a _delta_log");
}

static void add_tables_under(target_list *targets, audit_target root)
{
    dw_cleanup(dw_discovery_free) dw_discovery discovery = {0};
    dw_error err;
    if (discover(&root, &discovery, &err) != DW_OK) {
        root.error = &err;
        return add_target(targets, root);
    }
    for (size_t i = 0; i < discovery.found.count; i++) {
        const dw_discovered *found = &discovery.found.items[i];
        bool joins = *found->folder && !dw_str_ends(dw_str_of(root.name), "/");
        const char *name =
            dw_arena_printf(&targets->text, "%s%s%s", root.name, joins ? "/" : "", found->folder);
        add_target(targets, (audit_target){.name = name,
                                           .location = found->location,
                                           .config = root.config,
                                           .error = found->error,
                                           .may_be_uncreated = true});
    }
}

static dw_code add_configured(target_list *targets, const char *path, dw_command_result *answer)
{
    DW_TRY(dw_configuration_read(path, DW_CONFIG_TABLES_ONLY, &targets->config, answer));
    for (size_t i = 0; i < targets->config->tables.count; i++) {
        const dw_config_table *table = &targets->config->tables.items[i];
        audit_target target = {
            .name = table->name, .location = table->uri, .config = table, .may_be_uncreated = true};
        add_target(targets, target);
    }
    for (size_t i = 0; i < targets->config->roots.count; i++) {
        const dw_config_table *root = &targets->config->roots.items[i];
        add_tables_under(targets,
                         (audit_target){.name = root->uri, .location = root->uri, .config = root});
    }
    return DW_OK;
}

static dw_code add_served(target_list *targets, const dw_words *prefixes, dw_command_result *answer)
{
    dw_client_request request = {.method = "GET", .target = "/v1/tables"};
    DW_TRY(dw_client_send(targets->client, &request, &answer->reply));
    dw_json_auto *listing = answer->reply;
    answer->reply = NULL;
    const json_t *tables = json_object_get(listing, "tables");
    for (size_t i = 0; i < json_array_size(tables); i++) {
        const char *name = dw_text_at(json_array_get(tables, i), "name");
        bool is_ok = strcmp(dw_text_at(json_array_get(tables, i), "health"), "ok") == 0;
        bool has_version = json_is_integer(json_object_get(json_array_get(tables, i), "version"));
        if (dw_matches_prefixes(name, prefixes))
            add_target(targets, (audit_target){.name = name,
                                               .location = name,
                                               .may_be_uncreated = is_ok && !has_version});
    }
    return DW_OK;
}

static void add_operands(target_list *targets, const dw_words *operands, bool recursive)
{
    for (size_t i = 0; i < operands->count; i++) {
        dw_cleanup(dw_freep) char *location = dw_table_location(operands->items[i]);
        audit_target target = {.name = location, .location = location};
        (recursive ? add_tables_under : add_target)(targets, target);
    }
}

/* Fails if there is no table at all, so that a mistyped folder cannot pass for a healthy one. */
static dw_code gather_targets(target_list *targets, const dw_invocation *in,
                              dw_command_result *answer, dw_error *err)
{
    const char *config = dw_option_value(in, "config");
    bool recursive = dw_option_value(in, "recursive");
    bool remote = dw_option_value(in, "server");
    if (in->operands.count == 0 && !config && !(remote && recursive))
        return dw_fail_usage(in, err, "audit needs a TABLE, or --config");
    if (remote)
        DW_TRY(dw_client_open(in, &targets->client, err));
    if (config)
        DW_TRY(add_configured(targets, config, answer));
    if (remote && recursive)
        DW_TRY(add_served(targets, &in->operands, answer));
    else
        add_operands(targets, &in->operands, recursive);
    if (targets->tables.count > 0)
        return DW_OK;
    dw_error_set(err, DW_ERR_NO_TABLES, "there is no table to audit");
    return dw_error_hint(err, "check the tables and roots in the configuration");
}

static void target_list_free(target_list *targets)
{
    free(targets->tables.items);
    dw_client_closep(&targets->client);
    dw_config_freep(&targets->config);
    dw_arena_free(&targets->text);
}

typedef struct {
    const dw_invocation *in;
    const target_list *targets;
    const json_t *arguments;
    unsigned rules;
    uint32_t readers;
    json_t **entries;
    pthread_mutex_t lock; /* for the two below */
    dw_progress progress;
    dw_progress_line display;
} auditing;

static dw_code audit_one(const auditing *audit, const audit_target *target, json_t **reply)
{
    const dw_operation *operation = audit->in->command;
    dw_policy policy = target->config ? target->config->policy : (dw_policy){0};
    policy.rules |= audit->rules;
    policy.readers |= audit->readers;
    dw_request request = {.arguments = audit->arguments, .policy = &policy};
    if (audit->targets->client)
        return dw_client_run(audit->targets->client, target->location, operation, &request, reply);

    dw_error err;
    dw_store *store = NULL;
    if (target->error || open_target(target, &store, &err) != DW_OK) {
        *reply = dw_problem(target->error ? target->error : &err, NULL);
        return dw_problem_code(*reply);
    }
    dw_cleanup(dw_table_closep) dw_table *table = dw_table_open(store, &policy, NULL);
    request.table = table;
    return dw_operation_run(operation, &request, reply);
}

/* Whether the table only awaits its first commit. With --server we cannot list its folder, and rely
 * on the daemon, whose health "ok" set `may_be_uncreated`. */
static bool is_uncreated(const auditing *audit, const audit_target *target, const json_t *problem)
{
    dw_cleanup(dw_store_closep) dw_store *store = NULL;
    dw_error ignored;
    if (!target->may_be_uncreated || strcmp(dw_text_at(problem, "code"), "table_not_found") != 0)
        return false;
    return audit->targets->client ||
           (open_target(target, &store, &ignored) == DW_OK && dw_has_unused_log(store));
}

/* The usual hint is to create the table, but whoever audits a folder most likely means its tables.
 */
static void suggest_recursive(const auditing *audit, const audit_target *target, json_t *problem)
{
    if (!audit->targets->client && !target->may_be_uncreated &&
        strcmp(dw_text_at(problem, "code"), "table_not_found") == 0)
        json_object_set_new(problem, "hint",
                            json_string("Add --recursive to audit every table below this folder, "
                                        "or name the folder that holds " DW_LOG_FOLDER "."));
}

static json_t *without_ignored(const dw_words *ignored, const json_t *findings)
{
    json_t *kept = json_array();
    for (size_t i = 0; i < json_array_size(findings); i++) {
        json_t *finding = json_array_get(findings, i);
        bool wanted = true;
        for (size_t j = 0; j < ignored->count; j++)
            wanted &= strcmp(dw_text_at(finding, "code"), ignored->items[j]) != 0;
        if (wanted)
            json_array_append(kept, finding);
    }
    return kept;
}

/* A failure as a finding, so that a program which reads only findings sees it too. */
static json_t *finding_of(const json_t *problem)
{
    return json_pack("{s:s, s:s, s:s, s:s, s:n, s:n}", "code", dw_text_at(problem, "code"),
                     "severity", dw_severity_name(DW_ERROR), "message",
                     dw_text_at(problem, "detail"), "hint", dw_text_at(problem, "hint"), "version",
                     "column");
}

static dw_code audit_task(void *context, size_t index, dw_error *err)
{
    (void)err;
    auditing *audit = context;
    const audit_target *target = &audit->targets->tables.items[index];
    dw_json_auto *reply = NULL;
    dw_code code = audit_one(audit, target, &reply);
    if (is_uncreated(audit, target, reply)) {
        dw_cleanup(dw_findings_free) dw_findings notes = {0};
        dw_findings_add(&notes, &dw_not_created_note);
        json_object_set_new(reply, "findings", dw_findings_to_json(&notes));
        code = DW_OK;
    }
    suggest_recursive(audit, target, reply);
    json_t *findings =
        without_ignored(dw_option_values(audit->in, "ignore"), json_object_get(reply, "findings"));
    if (code != DW_OK)
        json_array_append_new(findings, finding_of(reply));
    audit->entries[index] =
        json_pack("{s:o, s:o, s:O*}", "table", dw_json_text(dw_str_of(target->name)), "findings",
                  findings, "error", code == DW_OK ? NULL : reply);

    pthread_mutex_lock(&audit->lock);
    audit->progress.files_done++;
    dw_progress_line_draw(&audit->display, &audit->progress);
    pthread_mutex_unlock(&audit->lock);
    return DW_OK;
}

/* Adds the entry's findings to `counts`, and returns whether one of them reaches `threshold`. */
static bool count_findings(const json_t *entry, size_t threshold, json_int_t counts[SEVERITY_COUNT])
{
    const json_t *findings = json_object_get(entry, "findings");
    bool failed = false;
    for (size_t i = 0; i < json_array_size(findings); i++) {
        dw_severity severity = dw_severity_of(json_array_get(findings, i));
        counts[severity]++;
        failed |= severity >= threshold;
    }
    return failed;
}

static void summarize(json_t **entries, size_t count, size_t threshold, dw_command_result *answer)
{
    json_int_t counts[SEVERITY_COUNT] = {0}, failed = 0, unreadable = 0;
    json_t *tables = json_array();
    for (size_t i = 0; i < count; i++) {
        bool was_read = !json_object_get(entries[i], "error");
        bool fails = count_findings(entries[i], threshold, counts) && was_read;
        json_object_set_new(entries[i], "failed", json_boolean(fails));
        json_array_append_new(tables, entries[i]);
        failed += fails;
        unreadable += !was_read;
    }
    answer->reply =
        json_pack("{s:o, s:{s:I, s:I, s:I, s:I, s:I, s:I}}", "tables", tables, "summary", "tables",
                  (json_int_t)count, "failed", failed, "unreadable", unreadable, "errors",
                  counts[DW_ERROR], "warnings", counts[DW_WARNING], "notes", counts[DW_NOTE]);
    answer->exit_code = dw_exit_code(unreadable ? DW_CORRUPT : failed ? DW_REFUSED : DW_OK);
}

static dw_code audit_all(const dw_invocation *in, const target_list *targets,
                         dw_command_result *answer, dw_error *err)
{
    size_t threshold = dw_option_choice(in, "fail-on", DW_ERROR), count = targets->tables.count;
    dw_policy policy = {0};
    DW_TRY(dw_policy_from_options(in, &policy, err));
    dw_json_auto *arguments = json_object();
    DW_TRY(dw_invocation_arguments(in, in->command, arguments, err));
    dw_cleanup(dw_freep) json_t **entries = dw_alloc(count, sizeof *entries);
    auditing audit = {.in = in,
                      .targets = targets,
                      .arguments = arguments,
                      .rules = policy.rules,
                      .readers = policy.readers,
                      .entries = entries,
                      .lock = PTHREAD_MUTEX_INITIALIZER,
                      .progress = {.step = "auditing", .files_total = (int64_t)count},
                      .display = dw_progress_line_open("tables")};
    dw_progress_line_draw(&audit.display, &audit.progress);
    size_t threads = dw_max(dw_cpu_count(), FEWEST_THREADS);
    dw_code code = dw_parallel(count, threads, audit_task, &audit, err);
    dw_progress_line_close(&audit.display);
    summarize(entries, count, threshold, answer);
    return code;
}

/* Turns the answer into a failure, keeping the report's members beside the problem's. */
static dw_code fail_with(json_t *problem, dw_command_result *answer)
{
    dw_json_auto *report = answer->reply;
    answer->reply = json_deep_copy(problem);
    json_object_update(answer->reply, report);
    return dw_problem_code(problem);
}

/* Only a warning: codes outside the table of rules come from loading a log, or a newer daemon. */
static void warn_if_misspelt(const char *code)
{
    dw_suggestion suggestion = {.word = code};
    for (dw_rule rule = 0; rule < DW_RULE_COUNT; rule++)
        dw_suggest(&suggestion, dw_rule_describe(rule)->code);
    if (suggestion.best && strcmp(suggestion.best, code) != 0)
        dw_warn("--ignore %s: did you mean %s?", code, suggestion.best);
}

dw_code dw_command_audit(const dw_invocation *in, dw_command_result *answer, dw_error *err)
{
    dw_cleanup(target_list_free) target_list targets = {0};
    for (size_t i = 0; i < dw_option_values(in, "ignore")->count; i++)
        warn_if_misspelt(dw_option_values(in, "ignore")->items[i]);
    DW_TRY(gather_targets(&targets, in, answer, err));
    DW_TRY(audit_all(in, &targets, answer, err));

    const char *junit = dw_option_value(in, "junit");
    if (junit && dw_junit_write(junit, answer->reply, err) != DW_OK) {
        dw_json_auto *problem = dw_problem(err, NULL);
        return fail_with(problem, answer);
    }
    const json_t *first = json_array_get(json_object_get(answer->reply, "tables"), 0);
    json_t *problem = json_object_get(first, "error");
    return problem && targets.tables.count == 1 ? fail_with(problem, answer) : DW_OK;
}
