/* The settings in force and the tables that they name. Any thread may call. */
#pragma once

#include "served.h"
#include "settings.h"

typedef struct dw_catalog dw_catalog;

dw_catalog *dw_catalog_new(void) DW_NONNULL;
void dw_catalog_free(dw_catalog *catalog);

/* Puts `settings` in force, or changes nothing. A table that is opened as before keeps its state.
 */
dw_code dw_catalog_configure(dw_catalog *catalog, dw_settings *settings, dw_error *err) DW_CHECKED;

/* Each of these hands the caller references to release. */
dw_settings *dw_catalog_settings(dw_catalog *catalog) DW_NONNULL;
dw_served *dw_catalog_find(dw_catalog *catalog, const char *name); /* NULL if there is none */
void dw_catalog_list(dw_catalog *catalog, dw_served_list *out);    /* by name */

/* Changes whenever the settings or the set of tables do. */
uint64_t dw_catalog_revision(dw_catalog *catalog);

/* Opens the store of a configured table or root, or of `location` below that root. */
dw_code dw_catalog_open_store(const dw_settings *settings, const dw_config_table *entry,
                              const char *location, dw_store **out, dw_error *err) DW_CHECKED;

/* Opens a table below a root without listing it. */
dw_code dw_catalog_open_below(const dw_settings *settings, const dw_config_table *root,
                              const char *name, const char *location, dw_served **out,
                              dw_error *err) DW_CHECKED;

/* Lists a table from dw_catalog_open_below(), unless `settings` are no longer in force or its name
 * or location is listed already. Returns whether it did. */
bool dw_catalog_adopt(dw_catalog *catalog, const dw_settings *settings, dw_served *served);
void dw_catalog_drop(dw_catalog *catalog, const dw_served *served);

/* Whether `served` was opened below this root, as it is configured now. */
bool dw_catalog_found_below(const dw_served *served, const dw_config_table *root);

/* Whether `served` is a table that the configuration lists by itself, under whatever name. */
bool dw_catalog_names_table(dw_catalog *catalog, const dw_served *served);
