/* The settings in force and the tables that they name. Any thread may call. */
#pragma once

#include "serve/common/settings.h"
#include "serve/tables/served.h"

typedef struct dw_registry dw_registry;

dw_registry *dw_registry_new(void) DW_NONNULL;
void dw_registry_free(dw_registry *registry);

/* Puts `settings` in force, or changes nothing. A table that is opened as before keeps its state.
 */
dw_code dw_registry_configure(dw_registry *registry, dw_settings *settings, dw_error *err)
    DW_CHECKED;

/* Records how a reload ended: `failure` is NULL if it was taken. */
void dw_registry_note_reload(dw_registry *registry, const dw_error *failure);
dw_error dw_registry_reload_failure(dw_registry *registry); /* its code is DW_OK if there is none */

/* What the last search of a root found. Zeroed before the first. */
typedef struct {
    bool was_searched;
    bool had_tables; /* in this search or an earlier one */
    char location[1024];
    dw_error failure;     /* its code is DW_OK if all of the root was searched */
    dw_severity severity; /* of the failure */
} dw_root_state;

/* A root keeps its state through a reload that leaves it as it is. */
void dw_registry_note_root(dw_registry *registry, const dw_config_table *root,
                           const dw_root_state *state);
dw_root_state dw_registry_root_state(dw_registry *registry, const dw_config_table *root);

/* Each of these hands the caller references to release. */
dw_settings *dw_registry_settings(dw_registry *registry) DW_NONNULL;
dw_served *dw_registry_find(dw_registry *registry, const char *name); /* NULL if there is none */
void dw_registry_list(dw_registry *registry, dw_served_list *out);    /* by name */

/* Changes whenever the settings or the set of tables do. */
uint64_t dw_registry_revision(dw_registry *registry);

/* Opens the store of a configured table or root, or of `location` below that root. */
dw_code dw_registry_open_store(const dw_settings *settings, const dw_config_table *entry,
                               const char *location, dw_store **out, dw_error *err) DW_CHECKED;

/* Opens a table below a root without listing it. */
dw_code dw_registry_open_below(const dw_settings *settings, const dw_config_table *root,
                               const char *name, const char *location, dw_served **out,
                               dw_error *err) DW_CHECKED;

/* Lists a table from dw_registry_open_below(), unless `settings` are no longer in force or its name
 * or location is listed already. Returns whether it did. */
bool dw_registry_adopt(dw_registry *registry, const dw_settings *settings, dw_served *served);
void dw_registry_drop(dw_registry *registry, const dw_served *served);

/* Whether `served` was opened below this root, as it is configured now. */
bool dw_registry_found_below(const dw_served *served, const dw_config_table *root);

/* Whether `served` is a table that the configuration lists by itself, under whatever name. */
bool dw_registry_names_table(dw_registry *registry, const dw_served *served);
