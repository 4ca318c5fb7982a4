/* Who can reach the daemon: the keys `listen`, `tokens`, `tls` and `allowed_hosts`. */
#include "loader.h"

static void load_listen(dw_loader *loader, const dw_yaml *node)
{
    dw_config *config = loader->config;
    const char *written = dw_load_text(loader, node), *override = loader->options->listen;
    dw_listen_address unused;
    dw_error err;
    if (written && (override ? dw_listen_parse(written, &unused, &err)
                             : dw_config_check_listen(config, written, &err)) != DW_OK)
        dw_config_report(loader->problems, node, err.hint, "%s", err.message);
    if (override && dw_config_check_listen(config, override, &err) != DW_OK)
        dw_config_report(loader->problems, NULL, err.hint, "--listen: %s", err.message);
    if (written || override)
        config->listen = override ? dw_arena_copy(&config->text, dw_str_of(override)) : written;
}

static bool is_visible_ascii(const char *secret)
{
    while (*secret > ' ' && *secret < 0x7f)
        secret++;
    return *secret == '\0';
}

static const char *load_secret(dw_loader *loader, const dw_yaml *item, dw_map *secret_lines)
{
    const dw_yaml *inline_secret = dw_yaml_find(item, "token");
    const dw_yaml *file = dw_yaml_find(item, "token_file"), *source = file ? file : inline_secret;
    if (!source || (file && inline_secret)) {
        dw_config_report(loader->problems, item, "make one with `openssl rand -hex 32`",
                         "expected either `token` or `token_file`");
        return NULL;
    }
    const char *secret = file ? dw_load_credential(loader, file) : dw_load_text(loader, source);
    if (secret && !is_visible_ascii(secret))
        dw_config_report(loader->problems, source, "use one line of ASCII with no spaces",
                         "this token cannot be sent in an HTTP header");
    else if (secret)
        dw_load_unique(loader, source, secret, secret_lines, "give each caller its own token");
    if (secret && file)
        dw_warn_of_public_file(loader, file);
    else if (secret)
        dw_warn_of_public_value(loader, source);
    return secret;
}

static void load_table_pattern(dw_loader *loader, const dw_yaml *item, void *names)
{
    *dw_vector_push((dw_config_names *)names) = dw_load_text(loader, item);
}

static void load_grant(dw_loader *loader, const dw_yaml *item, dw_config_token *token)
{
    static const char *const roles[] = {[DW_ROLE_READ] = "read",
                                        [DW_ROLE_APPEND] = "append",
                                        [DW_ROLE_EVOLVE] = "evolve",
                                        [DW_ROLE_ADMIN] = "admin",
                                        NULL};
    size_t choice = 0;
    if (dw_load_choice(loader,
                       dw_load_required(loader, item, "role", "add read, append, evolve or admin"),
                       roles, &choice))
        token->role = (dw_role)choice;
    const dw_yaml *tables = dw_yaml_find(item, "tables");
    dw_load_each(loader, tables, load_table_pattern, &token->tables);
    /* It would be read as "every table", which is hardly what its author meant. */
    if (tables &&
        (tables->kind == DW_YAML_NULL || (tables->kind == DW_YAML_LIST && !tables->child)))
        dw_config_report(loader->problems, tables, "name a table, or remove the key to grant all",
                         "the list is empty");
}

static void load_tokens(dw_loader *loader, const dw_yaml *node)
{
    static const char *const keys[] = {"name", "role", "tables", "token", "token_file", NULL};
    dw_cleanup(dw_map_free) dw_map name_lines = {0};
    dw_cleanup(dw_map_free) dw_map secret_lines = {0};
    for (const dw_yaml *item = dw_load_items(loader, node); item; item = item->next) {
        /* A faulty item counts too, or `listen` would also be reported for having no tokens. */
        dw_config_token *token = dw_vector_push(&loader->config->tokens);
        if (!dw_load_mapping(loader, item, keys))
            continue;
        const dw_yaml *name = dw_load_required(loader, item, "name", "add the caller's name");
        token->name = dw_load_text(loader, name);
        if (token->name)
            dw_load_unique(loader, name, token->name, &name_lines, "give each token its own name");
        token->secret = load_secret(loader, item, &secret_lines);
        load_grant(loader, item, token);
    }
}

static void load_tls(dw_loader *loader, const dw_yaml *node)
{
    static const char *const keys[] = {"certificate", "key", NULL};
    static const char hint[] = "TLS needs both `certificate` and `key`, each naming a PEM file";
    if (!dw_load_mapping(loader, node, keys) || !node->child)
        return;
    const char *certificate =
        dw_load_credential_path(loader, dw_load_required(loader, node, "certificate", hint));
    const char *key = dw_load_credential_path(loader, dw_load_required(loader, node, "key", hint));
    if (!certificate || !key)
        return;
    loader->config->tls.certificate = certificate;
    loader->config->tls.key = key;
    dw_warn_of_public_file(loader, dw_yaml_find(node, "key"));
    dw_error err = {0};
    if (loader->options->check_tls && loader->options->check_tls(certificate, key, &err) != DW_OK)
        dw_config_report(loader->problems, node, err.hint, "%s", err.message);
}

static void load_host(dw_loader *loader, const dw_yaml *item, void *names)
{
    const char *host = dw_load_text(loader, item);
    if (host && strpbrk(host, "/ @,"))
        dw_config_report(loader->problems, item, "write it like warden.example.com",
                         "expected a host's name, with no scheme or path");
    *dw_vector_push((dw_config_names *)names) = host;
}

void dw_load_access(dw_loader *loader, const dw_yaml *root)
{
    load_tokens(loader, dw_yaml_find(root, "tokens"));
    load_tls(loader, dw_yaml_find(root, "tls"));
    dw_load_each(loader, dw_yaml_find(root, "allowed_hosts"), load_host,
                 &loader->config->allowed_hosts);
    load_listen(loader, dw_yaml_find(root, "listen"));
}
