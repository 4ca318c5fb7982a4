/* The document as a whole, and its smaller sections. */
#include "loader.h"

#include "dw/input.h"
#include "dw/limits.h"

#include <stdlib.h>

dw_config *dw_config_default(void)
{
    dw_config *config = dw_alloc(1, sizeof *config);
    *config = (dw_config){
        .listen = DW_DEFAULT_LISTEN,
        .checkpoint = true,
        .spot_check = true,
        .limits = {.max_body_bytes = DW_MAX_REQUEST_BYTES,
                   .max_connections = 1024,
                   .idle_timeout_seconds = 60},
        .watch = {.poll_seconds = 30,
                  .remote_poll_seconds = 1,
                  .remote_max_poll_seconds = 30,
                  .discovery_seconds = 60},
    };
    return config;
}

static void free_tables(dw_config_table *tables, size_t count)
{
    for (size_t i = 0; i < count; i++)
        free(tables[i].settings.items);
    free(tables);
}

void dw_config_freep(dw_config **config)
{
    dw_config *owned = *config;
    if (!owned)
        return;
    free_tables(owned->tables.items, owned->tables.count);
    free_tables(owned->roots.items, owned->roots.count);
    for (size_t i = 0; i < owned->tokens.count; i++)
        free((void *)owned->tokens.items[i].tables.items);
    free(owned->tokens.items);
    free((void *)owned->allowed_hosts.items);
    dw_config_problems_free(&owned->warnings);
    dw_arena_free(&owned->text);
    free(owned);
    *config = NULL;
}

static void load_limits(dw_loader *loader, const dw_yaml *node)
{
    static const char *const keys[] = {"max_body_bytes", "max_connections", "idle_timeout_seconds",
                                       NULL};
    dw_config *config = loader->config;
    if (!dw_load_mapping(loader, node, keys))
        return;
    dw_load_size(loader, dw_yaml_find(node, "max_body_bytes"), DW_MAX_REQUEST_BYTES,
                 &config->limits.max_body_bytes);
    dw_load_count(loader, dw_yaml_find(node, "max_connections"), 100000,
                  &config->limits.max_connections);
    dw_load_count(loader, dw_yaml_find(node, "idle_timeout_seconds"), 86400,
                  &config->limits.idle_timeout_seconds);
}

static void load_watch(dw_loader *loader, const dw_yaml *node)
{
    static const char *const keys[] = {"poll_seconds", "remote_poll_seconds",
                                       "remote_max_poll_seconds", "discovery_seconds", NULL};
    dw_config *config = loader->config;
    if (!dw_load_mapping(loader, node, keys))
        return;
    double *shortest = &config->watch.remote_poll_seconds;
    double *longest = &config->watch.remote_max_poll_seconds;
    const dw_yaml *shortest_node = dw_yaml_find(node, "remote_poll_seconds");
    const dw_yaml *longest_node = dw_yaml_find(node, "remote_max_poll_seconds");
    dw_load_seconds(loader, dw_yaml_find(node, "poll_seconds"), &config->watch.poll_seconds);
    dw_load_seconds(loader, shortest_node, shortest);
    dw_load_seconds(loader, longest_node, longest);
    dw_load_seconds(loader, dw_yaml_find(node, "discovery_seconds"),
                    &config->watch.discovery_seconds);
    if (*shortest <= *longest)
        return;
    /* If only one of the two was written, the other's default moves to fit it. */
    if (!longest_node)
        *longest = *shortest;
    else if (!shortest_node)
        *shortest = *longest;
    else
        dw_config_report(loader->problems, longest_node, "polling slows from that one to this one",
                         "this is less than remote_poll_seconds");
}

static void load_log(dw_loader *loader, const dw_yaml *node)
{
    static const char *const keys[] = {"format", NULL};
    static const char *const formats[] = {
        [DW_LOG_FORMAT_TEXT] = "text", [DW_LOG_FORMAT_JSON] = "json", NULL};
    size_t choice = 0;
    if (dw_load_mapping(loader, node, keys) &&
        dw_load_choice(loader, dw_yaml_find(node, "format"), formats, &choice))
        loader->config->log_format = (dw_log_format)choice;
}

static void load_document(dw_loader *loader, const dw_yaml *root)
{
    static const char *const keys[] = {
        "listen", "dry_run", "checkpoint", "spot_check",    "policy", "tables", "roots",
        "tokens", "tls",     "log",        "allowed_hosts", "limits", "watch",  NULL};
    dw_config *config = loader->config;
    if (!dw_load_mapping(loader, root, keys))
        return;
    dw_load_flag(loader, dw_yaml_find(root, "dry_run"), &config->dry_run);
    dw_load_flag(loader, dw_yaml_find(root, "checkpoint"), &config->checkpoint);
    dw_load_flag(loader, dw_yaml_find(root, "spot_check"), &config->spot_check);
    dw_load_policy(loader, dw_yaml_find(root, "policy"), &config->policy);
    dw_load_tables(loader, dw_yaml_find(root, "tables"));
    dw_load_roots(loader, dw_yaml_find(root, "roots"));
    load_log(loader, dw_yaml_find(root, "log"));
    load_limits(loader, dw_yaml_find(root, "limits"));
    load_watch(loader, dw_yaml_find(root, "watch"));
    if (loader->options->scope != DW_CONFIG_TABLES_ONLY)
        dw_load_access(loader, root);
}

/* On one line, an unknown key comes before the missing key that it explains. */
static int by_line(const void *left, const void *right)
{
    const dw_config_problem *a = left, *b = right;
    if (a->line != b->line)
        return a->line < b->line ? -1 : 1;
    int order = strcmp(b->key, a->key);
    return order != 0 ? order : strcmp(a->message, b->message);
}

static void sort_by_line(dw_config_problems *problems)
{
    if (problems->list.count > 1)
        qsort(problems->list.items, problems->list.count, sizeof *problems->list.items, by_line);
}

static dw_code summarize(dw_config_problems *problems, const char *path, dw_error *err)
{
    size_t count = problems->list.count;
    sort_by_line(problems);
    const dw_config_problem *first = problems->list.items;
    dw_cleanup(dw_buf_free) dw_buf text = {0};
    dw_buf_puts(&text, path);
    if (first->line > 0)
        dw_buf_printf(&text, ":%d", first->line);
    dw_buf_printf(&text, ": %s%s%s", first->key, first->key[0] ? ": " : "", first->message);
    if (count > 1)
        dw_buf_printf(&text, " (and %zu more)", count - 1);
    dw_error_set(err, DW_ERR_BAD_CONFIG, "%s", dw_buf_cstr(&text));
    return dw_error_hint(err, "%s", first->hint);
}

dw_code dw_config_parse(dw_str saved, const char *path, const dw_config_options *options,
                        dw_config **out, dw_config_problems *problems, dw_error *err)
{
    dw_cleanup(dw_config_problems_free) dw_config_problems unwanted = {0};
    dw_cleanup(dw_arena_free) dw_arena tree = {0};
    dw_cleanup(dw_config_freep) dw_config *config = dw_config_default();
    const char *slash = strrchr(path, '/');
    dw_str folder = {path, slash ? (size_t)(slash + 1 - path) : 0};
    dw_loader loader = {.config = config,
                        .problems = problems ? problems : &unwanted,
                        .options = options,
                        .path = path,
                        .folder = dw_arena_copy(&tree, folder)};
    load_document(&loader, dw_yaml_parse(saved, &tree, loader.problems));
    if (loader.problems->list.count > 0)
        return summarize(loader.problems, path, err);
    sort_by_line(&config->warnings);
    *out = config;
    config = NULL;
    return DW_OK;
}

dw_code dw_config_load(const char *path, const dw_config_options *options, dw_config **out,
                       dw_config_problems *problems, dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf saved = {0};
    int fault = dw_read_file(path, DW_MAX_CONFIG_BYTES, &saved);
    if (fault == 0)
        return dw_config_parse(dw_buf_str(&saved), path, options, out, problems, err);
    dw_cleanup(dw_config_problems_free) dw_config_problems unwanted = {0};
    problems = problems ? problems : &unwanted;
    dw_config_report(problems, NULL, "name a YAML file that this user may read",
                     "cannot read the file: %s", strerror(fault));
    return summarize(problems, path, err);
}
