#include "serve/http/daemon_health.h"

#include "api/members.h"
#include "dw/system.h"
#include "dw/text.h"
#include "serve/common/refusals.h"
#include "serve/http/access.h"

typedef enum {
    ROOT_UNREADABLE,
    TABLE_UNREADABLE,
    TABLE_DAMAGED,
    TABLE_NOT_WRITABLE,
    TABLE_UNCHECKED,
    RELOAD_REFUSED,
    JOB_FAILED,
    ACCESS_REFUSED,
    KIND_COUNT,
} problem_kind;

/* `one` and `several` are for the status line; a count goes before `several`. */
static const struct {
    const char *name, *one, *several;
} kinds[KIND_COUNT] = {
    [ROOT_UNREADABLE] = {"root_unreadable", "a root is missing or unreadable",
                         "roots are missing or unreadable"},
    [TABLE_UNREADABLE] = {"table_unreadable", "a table is unreadable", "tables are unreadable"},
    [TABLE_DAMAGED] = {"table_damaged", "a table has errors", "tables have errors"},
    [TABLE_NOT_WRITABLE] = {"table_not_writable", "a table takes no writes",
                            "tables take no writes"},
    [TABLE_UNCHECKED] = {"table_unchecked", "a table's files could not be checked",
                         "tables' files could not be checked"},
    [RELOAD_REFUSED] = {"reload_refused", "the last reload was refused", NULL},
    [JOB_FAILED] = {"job_failed", "a job failed", "jobs failed"},
    [ACCESS_REFUSED] = {"access_refused", "requests were denied access", NULL},
};

static bool sees_every_table(const dw_config_token *token)
{
    return !token || token->tables.count == 0;
}

/* `key` is "table" or "root", or NULL if the problem is about neither. */
static void add_problem(json_t *problems, problem_kind kind, const dw_finding *finding,
                        const char *key, const char *subject)
{
    json_t *problem = json_pack("{s:s, s:s, s:s, s:o, s:o}", "kind", kinds[kind].name, "severity",
                                dw_severity_name(finding->severity), "code", finding->code,
                                "message", dw_json_text(dw_str_of(finding->message)), "hint",
                                dw_json_text(dw_str_of(finding->hint)));
    if (key)
        json_object_set_new(problem, key, dw_json_text(dw_str_of(subject)));
    json_array_append_new(problems, problem);
}

static void add_root_problems(json_t *problems, dw_registry *registry, const dw_config_token *token)
{
    dw_cleanup(dw_settings_releasep) dw_settings *settings = dw_registry_settings(registry);
    for (size_t i = 0; i < settings->config->roots.count; i++) {
        const dw_config_table *root = &settings->config->roots.items[i];
        dw_root_state state = dw_registry_root_state(registry, root);
        if (state.failure.code == DW_OK || !dw_access_may_cover_prefix(token, root->name))
            continue;
        dw_finding finding = dw_finding_of_error(&state.failure, state.severity);
        if (!sees_every_table(token)) /* the message may name another caller's table */
            finding.message = "the root, or a folder in it, cannot be searched";
        add_problem(problems, ROOT_UNREADABLE, &finding, "root", state.location);
    }
}

static void add_reload_problem(json_t *problems, dw_registry *registry,
                               const dw_config_token *token)
{
    dw_error why = dw_registry_reload_failure(registry);
    if (why.code == DW_OK)
        return;
    if (sees_every_table(token))
        dw_error_context(&why, "the last reload was refused");
    else
        dw_error_set(&why, why.row, "the last reload was refused");
    if (!*why.hint)
        dw_error_hint(&why, "correct the configuration, and reload again");
    dw_finding finding = dw_finding_of_error(&why, DW_ERROR);
    add_problem(problems, RELOAD_REFUSED, &finding, NULL, NULL);
}

static void add_table_problems(json_t *problems, dw_served *served)
{
    pthread_mutex_lock(&served->lock);
    const dw_health *health = &served->health;
    const dw_finding *firsts[] = {
        [TABLE_UNREADABLE] = dw_findings_first_error(&health->failure),
        [TABLE_DAMAGED] = dw_health_first_damage(health),
        [TABLE_NOT_WRITABLE] = dw_findings_first_error(&health->unwritable),
        [TABLE_UNCHECKED] = health->unchecked.list.count > 0 ? health->unchecked.list.items : NULL,
    };
    for (problem_kind kind = 0; kind < DW_COUNT(firsts); kind++)
        if (firsts[kind])
            add_problem(problems, kind, firsts[kind], "table", served->name);
    for (size_t i = 0; i < health->failed_jobs.count; i++)
        add_problem(problems, JOB_FAILED, health->failed_jobs.items[i].finding.list.items, "table",
                    served->name);
    pthread_mutex_unlock(&served->lock);
}

/* Only a warning, and one that lapses, since anyone who can connect can cause it. */
static void add_access_problem(json_t *problems, const dw_config_token *token)
{
    dw_json_auto *refusals = dw_daemon_refusals(token);
    size_t index;
    json_t *entry;
    json_array_foreach (refusals, index, entry) {
        if (!dw_refusal_is_open_denial(entry, dw_now_ms()))
            continue;
        dw_cleanup(dw_buf_free) dw_buf message = {0};
        dw_buf_printf(&message, "requests were denied access, last %s from %s: %s",
                      dw_text_at(entry, "route"), dw_text_at(entry, "peer"),
                      dw_text_at(entry, "message"));
        dw_finding finding = {
            .code = dw_text_at(entry, "code"),
            .severity = DW_WARNING,
            .message = dw_buf_cstr(&message),
            .hint = "give that caller a token with the role that it needs, or stop it"};
        add_problem(problems, ACCESS_REFUSED, &finding, NULL, NULL);
        return;
    }
}

static bool is_error(const json_t *problem)
{
    return strcmp(dw_text_at(problem, "severity"), dw_severity_name(DW_ERROR)) == 0;
}

json_t *dw_daemon_problems(const dw_daemon *daemon, const dw_config_token *token)
{
    dw_json_auto *found = json_array();
    add_reload_problem(found, daemon->registry, token);
    add_root_problems(found, daemon->registry, token);
    dw_cleanup(dw_served_list_free) dw_served_list tables = {0};
    dw_registry_list(daemon->registry, &tables);
    for (size_t i = 0; i < tables.count; i++)
        if (dw_access_covers(token, tables.items[i]->name))
            add_table_problems(found, tables.items[i]);
    add_access_problem(found, token);

    json_t *errors = json_array(), *problem;
    dw_json_auto *warnings = json_array();
    size_t index;
    json_array_foreach (found, index, problem)
        json_array_append(is_error(problem) ? errors : warnings, problem);
    json_array_extend(errors, warnings);
    return errors;
}

const char *dw_daemon_health(const dw_daemon *daemon, const json_t *problems)
{
    if (json_array_size(problems) > 0)
        return is_error(json_array_get(problems, 0)) ? "error" : "warning";
    return dw_watcher_has_seen_all(daemon->watcher) ? "ok" : "starting";
}

static size_t count_kind(const json_t *problems, problem_kind kind)
{
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(problems); i++)
        count += strcmp(dw_text_at(json_array_get(problems, i), "kind"), kinds[kind].name) == 0;
    return count;
}

json_t *dw_problem_kinds(const json_t *problems)
{
    json_t *names = json_array();
    for (problem_kind kind = 0; kind < KIND_COUNT; kind++)
        if (count_kind(problems, kind) > 0)
            json_array_append_new(names, json_string(kinds[kind].name));
    return names;
}

void dw_put_daemon_status(dw_buf *out, const dw_daemon *daemon)
{
    dw_json_auto *problems = dw_daemon_problems(daemon, NULL);
    dw_buf_puts(out, "Serving");
    for (problem_kind kind = 0; kind < KIND_COUNT; kind++) {
        size_t count = count_kind(problems, kind);
        if (count == 1)
            dw_buf_printf(out, "; %s", kinds[kind].one);
        else if (count > 1)
            dw_buf_printf(out, "; %zu %s", count, kinds[kind].several);
    }
}

json_t *dw_daemon_refusals(const dw_config_token *token)
{
    json_t *refusals = dw_refusals_list();
    for (size_t i = json_array_size(refusals); !sees_every_table(token) && i-- > 0;) {
        const char *table =
            json_string_value(json_object_get(json_array_get(refusals, i), "table"));
        if (!table || !dw_access_covers(token, table))
            json_array_remove(refusals, i);
    }
    return refusals;
}
