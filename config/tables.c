/* The keys `policy`, `tables` and `roots`. */
#include "loader.h"

#include "dw/cast_rules.h"
#include "dw/delta_readers.h"
#include "dw/text.h"

static void load_rule_set(dw_loader *loader, const dw_yaml *item, void *mask)
{
    const char *names[DW_CAST_RULES_COUNT + 1] = {0};
    for (dw_cast_rules rules = 0; rules < DW_CAST_RULES_COUNT; rules++)
        names[rules] = dw_cast_rules_name(rules);
    size_t choice = 0;
    if (dw_load_choice(loader, item, names, &choice))
        *(unsigned *)mask |= 1U << choice;
}

static void load_reader(dw_loader *loader, const dw_yaml *item, void *mask)
{
    const char *names[DW_DELTA_READER_COUNT + 1];
    dw_delta_reader_names(names);
    size_t choice = 0;
    if (dw_load_choice(loader, item, names, &choice))
        *(uint32_t *)mask |= 1U << choice;
}

void dw_load_policy(dw_loader *loader, const dw_yaml *node, dw_policy *policy)
{
    static const char *const keys[] = {
        "evolve", "rules", "prune", "repair", "readers", DW_AUTO_JOB_TABLE(DW_AUTO_JOB_KEY) NULL};
    static const char *const evolve[] = {[DW_EVOLVE_SAME_FAMILY] = "same_family",
                                         [DW_EVOLVE_NEVER] = "never",
                                         [DW_EVOLVE_ALWAYS] = "always",
                                         NULL};
    static const char *const prune[] = {[DW_PRUNE_MANUAL] = "manual",
                                        [DW_PRUNE_AUTO] = "auto",
                                        [DW_PRUNE_REWRITE] = "rewrite",
                                        NULL};
    static const char *const modes[] = {"manual", "auto", NULL};
    if (!dw_load_mapping(loader, node, keys))
        return;
    size_t choice = 0;
    if (dw_load_choice(loader, dw_yaml_find(node, "evolve"), evolve, &choice))
        policy->evolve = (dw_evolve_policy)choice;
    if (dw_load_choice(loader, dw_yaml_find(node, "prune"), prune, &choice))
        policy->prune = (dw_prune_policy)choice;
    if (dw_load_choice(loader, dw_yaml_find(node, "repair"), modes, &choice))
        policy->auto_repair = choice == 1;
    for (dw_auto_job auto_job = 0; auto_job < DW_AUTO_JOB_COUNT; auto_job++)
        if (dw_load_choice(loader, dw_yaml_find(node, dw_auto_job_key(auto_job)), modes, &choice))
            policy->auto_jobs[auto_job] = choice == 1;
    const dw_yaml *rules = dw_yaml_find(node, "rules");
    if (rules)
        policy->rules = 0;
    dw_load_each(loader, rules, load_rule_set, &policy->rules);
    const dw_yaml *readers = dw_yaml_find(node, "readers");
    if (readers)
        policy->readers = 0;
    dw_load_each(loader, readers, load_reader, &policy->readers);
}

static const char *load_setting(dw_loader *loader, const dw_yaml *node)
{
    static const char *const keys[] = {"file", NULL};
    if (node->kind != DW_YAML_MAPPING)
        return dw_load_text(loader, node);
    dw_load_mapping(loader, node, keys);
    return dw_load_credential(
        loader, dw_load_required(loader, node, "file", "write the value itself, or {file: NAME}"));
}

/* By its ending, so that AWS_SECRET_ACCESS_KEY is one, and AWS_ACCESS_KEY_ID is not. */
static bool is_secret_setting(const char *name)
{
    static const char *const endings[] = {"_KEY", "_TOKEN", "_SECRET", "_CONNECTION_STRING",
                                          "IDENTITY_HEADER"};
    for (size_t i = 0; i < DW_COUNT(endings); i++)
        if (dw_str_ends(dw_str_of(name), endings[i]))
            return true;
    return false;
}

static void load_storage(dw_loader *loader, const dw_yaml *node, dw_config_table *table)
{
    const char *const *names = loader->options->setting_names;
    if (!dw_load_mapping(loader, node, names))
        return;
    for (; *names; names++) {
        const dw_yaml *setting = dw_yaml_find(node, *names);
        const char *value = setting ? load_setting(loader, setting) : NULL;
        if (!value)
            continue;
        *dw_vector_push(&table->settings) = (dw_store_setting){.name = *names, .value = value};
        if (!*value || !is_secret_setting(*names))
            continue;
        if (setting->kind == DW_YAML_MAPPING)
            dw_warn_of_public_file(loader, dw_yaml_find(setting, "file"));
        else
            dw_warn_of_public_value(loader, setting);
    }
}

static const char *load_name(dw_loader *loader, const dw_yaml *node)
{
    const char *name = dw_load_text(loader, node);
    if (!name || !(dw_has_control_byte(dw_str_of(name)) || strchr(name, '/') ||
                   strcmp(name, ".") == 0 || strcmp(name, "..") == 0))
        return name;
    dw_config_report(loader->problems, node, "use letters, digits, dots, dashes and underscores",
                     "this cannot be part of a table's URL");
    return NULL;
}

static const char *load_uri(dw_loader *loader, const dw_yaml *node)
{
    const char *uri = dw_load_text(loader, node);
    if (!uri)
        return NULL;
    dw_str scheme = {uri, strcspn(uri, ":/")};
    bool is_url = dw_str_starts(dw_str_of(uri + scheme.size), ":/");
    const char *fault = NULL;
    if (is_url && !loader->options->serves_scheme(scheme))
        fault = "unknown kind of URL";
    else if (uri[0] == '~' || uri[0] == '$')
        fault = "~ and variables are not expanded";
    else if (dw_has_control_byte(dw_str_of(uri)))
        fault = "this holds a line break or a control character";
    if (fault)
        dw_config_report(loader->problems, node,
                         "write a full path, or a file://, s3://, az://, abfss:// or gs:// URL",
                         "%s", fault);
    if (is_url || uri[0] == '/')
        return uri;
    return dw_arena_printf(&loader->config->text, "%s%s", loader->folder, uri);
}

static void check_store(dw_loader *loader, const dw_yaml *item, const dw_config_table *table)
{
    dw_store_options options = {.settings = table->settings.items,
                                .setting_count = table->settings.count,
                                .read_only = true};
    dw_error err = {0};
    if (table->uri && loader->options->check_store &&
        loader->options->check_store(table->uri, &options, &err) != DW_OK)
        dw_config_report(loader->problems, item, err.hint, "%s", err.message);
}

static void load_location(dw_loader *loader, const dw_yaml *item, dw_config_table *table)
{
    table->uri = load_uri(loader, dw_load_required(loader, item, "uri", "add a path or a URL"));
    table->policy = loader->config->policy;
    dw_load_policy(loader, dw_yaml_find(item, "policy"), &table->policy);
    load_storage(loader, dw_yaml_find(item, "storage"), table);
    check_store(loader, item, table);
}

void dw_load_tables(dw_loader *loader, const dw_yaml *node)
{
    static const char *const keys[] = {"name", "uri", "policy", "storage", NULL};
    dw_cleanup(dw_map_free) dw_map lines = {0};
    for (const dw_yaml *item = dw_load_items(loader, node); item; item = item->next) {
        if (!dw_load_mapping(loader, item, keys))
            continue;
        dw_config_table *table = dw_vector_push(&loader->config->tables);
        const dw_yaml *name =
            dw_load_required(loader, item, "name", "add the name that callers use");
        table->name = load_name(loader, name);
        if (table->name)
            dw_load_unique(loader, name, table->name, &lines, "give each table its own name");
        load_location(loader, item, table);
    }
}

void dw_load_roots(dw_loader *loader, const dw_yaml *node)
{
    static const char *const keys[] = {"uri", "prefix", "policy", "storage", NULL};
    for (const dw_yaml *item = dw_load_items(loader, node); item; item = item->next) {
        if (!dw_load_mapping(loader, item, keys))
            continue;
        dw_config_table *root = dw_vector_push(&loader->config->roots);
        const dw_yaml *prefix = dw_yaml_find(item, "prefix");
        bool has_prefix = prefix && !(prefix->text && prefix->text[0] == '\0');
        root->name = has_prefix ? load_name(loader, prefix) : "";
        load_location(loader, item, root);
    }
}
