#include "serve/tables/roots.h"

#include "api/discover.h"
#include "dw/map.h"
#include "dw/text.h"
#include "serve/common/journal.h"

#include <stdio.h>

void dw_root_adopt(dw_registry *registry, const dw_settings *settings, dw_served *served)
{
    if (dw_registry_adopt(registry, settings, served))
        dw_journal(LOG_INFO, &(dw_journal_fields){.table = served->name}, "found a table at %s",
                   dw_served_location(served));
}

static char *name_below(const dw_config_table *root, const dw_store *store, const char *folder)
{
    dw_cleanup(dw_freep) char *own = *folder ? NULL : dw_table_default_name(store);
    dw_buf name = {0};
    dw_buf_printf(&name, "%s%s", root->name, own ? own : folder);
    return dw_buf_cstr(&name);
}

static void add_table(dw_registry *registry, const dw_settings *settings,
                      const dw_config_table *root, const char *name, const char *location)
{
    dw_cleanup(dw_served_releasep) dw_served *served = dw_registry_find(registry, name);
    dw_error err = {0};
    if (served)
        return;
    if (dw_registry_open_below(settings, root, name, location, &served, &err) == DW_OK)
        dw_root_adopt(registry, settings, served);
    else
        dw_journal_error(name, "cannot open a table that was found", &err);
}

static void drop_vanished(dw_registry *registry, const dw_config_table *root,
                          const dw_served_list *before, const dw_map *present)
{
    for (size_t i = 0; i < before->count; i++) {
        const dw_served *served = before->items[i];
        if (dw_map_find(present, dw_str_of(served->name)) || !dw_registry_found_below(served, root))
            continue;
        dw_registry_drop(registry, served);
        dw_journal(LOG_WARNING, &(dw_journal_fields){.table = served->name}, "the table has gone");
    }
}

/* The folder under a disk that is not mounted is seldom one that we may write to. */
static bool is_new_lake(dw_store *store, const dw_root_state *state)
{
    dw_error ignored;
    return !state->had_tables && store->ops->check_write &&
           store->ops->check_write(store, "", &ignored) == DW_OK;
}

/* Any other empty root may be new too, or else a mistyped prefix or a disk that is not mounted, so
 * it gets only a warning. */
static void check_exists(dw_store *store, dw_root_state *state)
{
    dw_cleanup(dw_listing_free) dw_listing listing = {0};
    dw_error *err = &state->failure;
    if (dw_check_folder_exists(store, DW_ERR_ROOT_NOT_FOUND, err) != DW_OK ||
        store->ops->list(store, &(dw_list_query){.folder = ""}, &listing, err) != DW_OK)
        return;
    *err = (dw_error){0};
    if (listing.entries.count > 0 || is_new_lake(store, state))
        return;
    dw_error_set(err, DW_ERR_ROOT_NOT_FOUND, "there is nothing below %s", store->uri);
    dw_error_hint(err, "correct the root's `uri`,%s or create its first table",
                  store->local_path ? " mount its disk," : "");
    state->severity = DW_WARNING;
}

static void add_tables(dw_registry *registry, const dw_settings *settings,
                       const dw_config_table *root, dw_store *store, dw_root_state *state)
{
    dw_cleanup(dw_served_list_free) dw_served_list before = {0};
    dw_registry_list(registry, &before);
    dw_cleanup(dw_discovery_free) dw_discovery discovery = {0};
    dw_error err = {0};
    if (dw_discover_tables(store, &discovery, &err) != DW_OK) {
        state->failure = err;
        return;
    }
    dw_cleanup(dw_map_free) dw_map present = {0};
    for (size_t i = 0; i < discovery.found.count; i++) {
        const dw_discovered *found = &discovery.found.items[i];
        if (!found->error) {
            dw_cleanup(dw_freep) char *name = name_below(root, store, found->folder);
            dw_map_put(&present, dw_str_of(name), NULL);
            add_table(registry, settings, root, name, found->location);
        } else if (state->failure.code == DW_OK) {
            state->failure = *found->error;
            state->severity = DW_WARNING;
        }
    }
    if (state->failure.code == DW_OK)
        drop_vanished(registry, root, &before, &present);
    state->had_tables |= discovery.found.count > 0;
    if (discovery.found.count == 0)
        check_exists(store, state);
}

static void log_change(const dw_root_state *old, const dw_root_state *now)
{
    if (strcmp(old->failure.message, now->failure.message) == 0)
        return;
    if (now->failure.code == DW_OK)
        dw_journal(LOG_NOTICE, NULL, "the root %s can be searched again", now->location);
    else if (now->severity == DW_ERROR)
        dw_journal_error(NULL, "cannot search a root", &now->failure);
    else
        dw_journal_error(NULL, "cannot search all of a root", &now->failure);
}

bool dw_root_scan(dw_registry *registry, const dw_settings *settings, const dw_config_table *root)
{
    dw_cleanup(dw_store_closep) dw_store *store = NULL;
    dw_root_state old = dw_registry_root_state(registry, root);
    dw_root_state state = {
        .was_searched = true, .had_tables = old.had_tables, .severity = DW_ERROR};
    dw_error err = {0};
    if (dw_registry_open_store(settings, root, NULL, &store, &err) == DW_OK)
        add_tables(registry, settings, root, store, &state);
    else
        state.failure = err;
    /* The `uri` as it is configured may hold a secret, and a store's never does. */
    (void)snprintf(state.location, sizeof state.location, "%s", store ? store->uri : old.location);
    dw_registry_note_root(registry, root, &state);
    log_change(&old, &state);
    return store && store->local_path && state.failure.code != DW_OK &&
           (state.severity == DW_ERROR || state.failure.row == DW_ERR_ROOT_NOT_FOUND);
}

/* Only a folder that a search would also find: no segment is empty, hidden, or a log. */
static bool is_table_folder(const char *folder)
{
    if (dw_has_control_byte(dw_str_of(folder)))
        return false;
    for (const char *segment = folder;;) {
        dw_str text = {segment, strcspn(segment, "/")};
        if (text.size == 0 || *segment == '.' || dw_str_is(text, DW_LOG_FOLDER))
            return false;
        if (!segment[text.size])
            return dw_utf8_is_valid(dw_str_of(folder));
        segment += text.size + 1;
    }
}

/* Listing through the root's store also refuses a symbolic link that leads out of it. */
static dw_code check_place(dw_store *store, const char *folder, dw_error *err)
{
    dw_cleanup(dw_freep) char *above = dw_strdup(folder);
    for (bool is_own = true;; is_own = false) {
        dw_cleanup(dw_listing_free) dw_listing listing = {0};
        DW_TRY(store->ops->list(store, &(dw_list_query){.folder = above}, &listing, err));
        if (!is_own && dw_listing_holds_log(&listing)) {
            dw_error_set(err, DW_ERR_TABLE_IN_TABLE, "\"%s\" lies inside another table", folder);
            return dw_error_hint(err, "give each table a folder of its own");
        }
        if (!*above)
            return DW_OK;
        char *slash = strrchr(above, '/');
        *(slash ? slash : above) = '\0';
    }
}

static dw_code open_place(const dw_settings *settings, const dw_config_table *root,
                          const char *name, dw_served **out, dw_error *err)
{
    const char *folder = name + strlen(root->name);
    dw_cleanup(dw_store_closep) dw_store *store = NULL;
    DW_TRY(dw_registry_open_store(settings, root, NULL, &store, err));
    DW_TRY(check_place(store, folder, err));
    dw_cleanup(dw_buf_free) dw_buf location = {0};
    dw_put_location_below(&location, store, folder);
    return dw_registry_open_below(settings, root, name, dw_buf_cstr(&location), out, err);
}

static bool could_hold(const dw_config_table *root, const char *name)
{
    return dw_str_starts(dw_str_of(name), root->name) && is_table_folder(name + strlen(root->name));
}

static dw_code open_existing(const dw_settings *settings, const char *name, dw_served **out,
                             dw_error *err)
{
    for (size_t i = 0; i < settings->config->roots.count; i++) {
        const dw_config_table *root = &settings->config->roots.items[i];
        if (!could_hold(root, name))
            continue;
        dw_cleanup(dw_served_releasep) dw_served *served = NULL;
        DW_TRY(open_place(settings, root, name, &served, err));
        if (dw_table_refresh(served->table, err) != DW_NOT_FOUND) {
            *out = dw_served_retain(served);
            return DW_OK;
        }
    }
    return dw_fail(err, DW_ERR_UNKNOWN_TABLE, "there is no table \"%.200s\"", name);
}

dw_code dw_roots_open(const dw_settings *settings, const char *name, bool to_create,
                      dw_served **out, dw_error *err)
{
    dw_code code = open_existing(settings, name, out, err);
    if (code != DW_NOT_FOUND || !to_create)
        return code;
    const dw_config_table *best = NULL;
    bool is_tied = false;
    for (size_t i = 0; i < settings->config->roots.count; i++) {
        const dw_config_table *root = &settings->config->roots.items[i];
        if (!could_hold(root, name) || (best && strlen(root->name) < strlen(best->name)))
            continue;
        is_tied = best && strlen(root->name) == strlen(best->name);
        best = root;
    }
    if (is_tied) {
        dw_error_set(err, DW_ERR_AMBIGUOUS_ROOT, "several roots could hold \"%.200s\"", name);
        return dw_error_hint(err, "give each root its own prefix in the configuration");
    }
    return best ? open_place(settings, best, name, out, err) : code;
}
