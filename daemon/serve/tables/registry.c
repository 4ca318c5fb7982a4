#include "serve/tables/registry.h"

#include "api/discover.h"
#include "serve/common/wakeup.h"

#include <stdlib.h>

struct dw_registry {
    pthread_mutex_t lock;
    dw_settings *settings;
    dw_served_list tables; /* by name */
    _Atomic uint64_t revision;
    dw_error reload_failure;
    dw_map root_states; /* by identity_of(); each pointer is an owned dw_root_state */
};

dw_registry *dw_registry_new(void)
{
    dw_registry *registry = dw_alloc(1, sizeof *registry);
    pthread_mutex_init(&registry->lock, NULL);
    return registry;
}

void dw_registry_free(dw_registry *registry)
{
    dw_served_list_free(&registry->tables);
    dw_settings_releasep(&registry->settings);
    for (size_t i = 0; i < registry->root_states.entries.count; i++)
        free(registry->root_states.entries.items[i].pointer);
    dw_map_free(&registry->root_states);
    pthread_mutex_destroy(&registry->lock);
    free(registry);
}

/* Where `name` is, or would go. */
static size_t position_of(const dw_served_list *tables, const char *name)
{
    size_t low = 0, high = tables->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (strcmp(tables->items[middle]->name, name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static dw_served *find(const dw_served_list *tables, const char *name)
{
    size_t at = position_of(tables, name);
    return at < tables->count && strcmp(tables->items[at]->name, name) == 0 ? tables->items[at]
                                                                            : NULL;
}

/* Takes over the caller's reference. */
static void insert(dw_served_list *tables, dw_served *served)
{
    size_t at = position_of(tables, served->name);
    (void)dw_vector_push(tables);
    memmove(&tables->items[at + 1], &tables->items[at], (tables->count - 1 - at) * sizeof(void *));
    tables->items[at] = served;
}

static const dw_served *find_location(const dw_served_list *tables, const dw_served *served)
{
    for (size_t i = 0; i < tables->count; i++)
        if (dw_served_is_same_table(tables->items[i], served))
            return tables->items[i];
    return NULL;
}

/* All that decides how an entry's tables are named and opened. */
static const char *identity_of(const dw_config_table *entry, dw_buf *out)
{
    dw_json_quote(out, dw_str_of(entry->name));
    dw_json_quote(out, dw_str_of(entry->uri));
    for (size_t i = 0; i < entry->settings.count; i++) {
        dw_json_quote(out, dw_str_of(entry->settings.items[i].name));
        dw_json_quote(out, dw_str_of(entry->settings.items[i].value));
    }
    return dw_buf_cstr(out);
}

static bool comes_from(const dw_served *served, const dw_config_table *entry)
{
    dw_cleanup(dw_buf_free) dw_buf identity = {0};
    return strcmp(served->origin, identity_of(entry, &identity)) == 0;
}

bool dw_registry_found_below(const dw_served *served, const dw_config_table *root)
{
    return served->discovered && comes_from(served, root);
}

dw_code dw_registry_open_store(const dw_settings *settings, const dw_config_table *entry,
                               const char *location, dw_store **out, dw_error *err)
{
    dw_cleanup(dw_freep) char *trimmed = dw_table_location(location ? location : entry->uri);
    dw_store_options options = {.settings = entry->settings.items,
                                .setting_count = entry->settings.count,
                                .read_only = settings->config->dry_run};
    return dw_store_open(trimmed, &options, out, err);
}

static dw_code open_table(const dw_settings *settings, const dw_config_table *entry,
                          const char *name, const char *location, dw_served **out, dw_error *err)
{
    dw_store *store = NULL;
    dw_code code = dw_registry_open_store(settings, entry, location, &store, err);
    if (code != DW_OK) {
        dw_error_context(err, "table %s", name);
        return code;
    }
    dw_cleanup(dw_buf_free) dw_buf identity = {0};
    *out = dw_served_open(name, identity_of(entry, &identity), store, &entry->policy);
    return DW_OK;
}

dw_code dw_registry_open_below(const dw_settings *settings, const dw_config_table *root,
                               const char *name, const char *location, dw_served **out,
                               dw_error *err)
{
    DW_TRY(open_table(settings, root, name, location, out, err));
    (*out)->discovered = true;
    return DW_OK;
}

/* `old` holds the tables whose state may be kept. */
static dw_code open_configured(const dw_settings *settings, const dw_served_list *old,
                               dw_served_list *out, dw_error *err)
{
    const dw_config *config = settings->config;
    for (size_t i = 0; i < config->tables.count; i++) {
        const dw_config_table *entry = &config->tables.items[i];
        dw_served *served = find(old, entry->name);
        if (served && !served->discovered && comes_from(served, entry))
            dw_served_retain(served);
        else
            DW_TRY(open_table(settings, entry, entry->name, NULL, &served, err));
        insert(out, served);
    }
    for (size_t i = 0; i < config->roots.count; i++) {
        dw_cleanup(dw_store_closep) dw_store *store = NULL;
        DW_TRY(dw_registry_open_store(settings, &config->roots.items[i], NULL, &store, err));
    }
    return DW_OK;
}

static void keep_discovered(const dw_config_table *root, const dw_served_list *old,
                            dw_served_list *out)
{
    for (size_t i = 0; i < old->count; i++) {
        dw_served *served = old->items[i];
        if (dw_registry_found_below(served, root) && !find(out, served->name) &&
            !find_location(out, served)) {
            dw_served_set_policy(served, &root->policy);
            insert(out, dw_served_retain(served));
        }
    }
}

static void announce_change(dw_registry *registry)
{
    registry->revision++;
    dw_wakeup_signal();
}

dw_code dw_registry_configure(dw_registry *registry, dw_settings *settings, dw_error *err)
{
    const dw_config *config = settings->config;
    dw_cleanup(dw_served_list_free) dw_served_list old = {0};
    dw_cleanup(dw_served_list_free) dw_served_list tables = {0};
    /* Only the thread that configures changes the settings, so it may read them unlocked. */
    if (registry->settings && registry->settings->config->dry_run == config->dry_run)
        dw_registry_list(registry, &old);
    DW_TRY(open_configured(settings, &old, &tables, err));
    for (size_t i = 0; i < config->tables.count; i++)
        dw_served_set_policy(find(&tables, config->tables.items[i].name),
                             &config->tables.items[i].policy);
    for (size_t i = 0; i < config->roots.count; i++)
        keep_discovered(&config->roots.items[i], &old, &tables);

    pthread_mutex_lock(&registry->lock);
    dw_settings *replaced = registry->settings;
    registry->settings = dw_settings_retain(settings);
    dw_served_list previous = registry->tables;
    registry->tables = tables;
    tables = previous;
    pthread_mutex_unlock(&registry->lock);
    dw_settings_releasep(&replaced);
    announce_change(registry);
    return DW_OK;
}

void dw_registry_note_reload(dw_registry *registry, const dw_error *failure)
{
    pthread_mutex_lock(&registry->lock);
    registry->reload_failure = failure ? *failure : (dw_error){0};
    pthread_mutex_unlock(&registry->lock);
}

dw_error dw_registry_reload_failure(dw_registry *registry)
{
    pthread_mutex_lock(&registry->lock);
    dw_error failure = registry->reload_failure;
    pthread_mutex_unlock(&registry->lock);
    return failure;
}

void dw_registry_note_root(dw_registry *registry, const dw_config_table *root,
                           const dw_root_state *state)
{
    dw_cleanup(dw_buf_free) dw_buf identity = {0};
    dw_str key = dw_str_of(identity_of(root, &identity));
    pthread_mutex_lock(&registry->lock);
    dw_map_entry *entry = dw_map_put(&registry->root_states, key, NULL);
    if (!entry->pointer)
        entry->pointer = dw_alloc(1, sizeof *state);
    *(dw_root_state *)entry->pointer = *state;
    pthread_mutex_unlock(&registry->lock);
}

dw_root_state dw_registry_root_state(dw_registry *registry, const dw_config_table *root)
{
    dw_cleanup(dw_buf_free) dw_buf identity = {0};
    dw_str key = dw_str_of(identity_of(root, &identity));
    pthread_mutex_lock(&registry->lock);
    const dw_root_state *known = dw_map_get(&registry->root_states, key);
    dw_root_state state = known ? *known : (dw_root_state){0};
    pthread_mutex_unlock(&registry->lock);
    return state;
}

dw_settings *dw_registry_settings(dw_registry *registry)
{
    pthread_mutex_lock(&registry->lock);
    dw_settings *settings = dw_settings_retain(registry->settings);
    pthread_mutex_unlock(&registry->lock);
    return settings;
}

dw_served *dw_registry_find(dw_registry *registry, const char *name)
{
    pthread_mutex_lock(&registry->lock);
    dw_served *served = find(&registry->tables, name);
    if (served)
        dw_served_retain(served);
    pthread_mutex_unlock(&registry->lock);
    return served;
}

void dw_registry_list(dw_registry *registry, dw_served_list *out)
{
    pthread_mutex_lock(&registry->lock);
    for (size_t i = 0; i < registry->tables.count; i++)
        *dw_vector_push(out) = dw_served_retain(registry->tables.items[i]);
    pthread_mutex_unlock(&registry->lock);
}

bool dw_registry_names_table(dw_registry *registry, const dw_served *served)
{
    pthread_mutex_lock(&registry->lock);
    bool is_named = false;
    for (size_t i = 0; i < registry->tables.count && !is_named; i++) {
        const dw_served *other = registry->tables.items[i];
        is_named = !other->discovered && dw_served_is_same_table(other, served);
    }
    pthread_mutex_unlock(&registry->lock);
    return is_named;
}

uint64_t dw_registry_revision(dw_registry *registry)
{
    return registry->revision;
}

bool dw_registry_adopt(dw_registry *registry, const dw_settings *settings, dw_served *served)
{
    pthread_mutex_lock(&registry->lock);
    bool is_new = registry->settings == settings && !find(&registry->tables, served->name) &&
                  !find_location(&registry->tables, served);
    if (is_new)
        insert(&registry->tables, dw_served_retain(served));
    pthread_mutex_unlock(&registry->lock);
    if (is_new)
        announce_change(registry);
    return is_new;
}

void dw_registry_drop(dw_registry *registry, const dw_served *served)
{
    dw_cleanup(dw_served_releasep) dw_served *dropped = NULL;
    dw_served_list *tables = &registry->tables;
    pthread_mutex_lock(&registry->lock);
    size_t at = position_of(tables, served->name);
    if (at < tables->count && tables->items[at] == served) {
        dropped = tables->items[at];
        tables->count--;
        memmove(&tables->items[at], &tables->items[at + 1], (tables->count - at) * sizeof(void *));
    }
    pthread_mutex_unlock(&registry->lock);
    announce_change(registry);
}
