/* Tables below the configured roots. Each is named by its root's prefix and its folder. */
#pragma once

#include "serve/tables/registry.h"

/* Lists the tables that have appeared below `root`, drops those that have gone, and records the
 * root's state. Returns whether it is a local root that failed, which is cheap to try again. */
bool dw_root_scan(dw_registry *registry, const dw_settings *settings, const dw_config_table *root);

/* Opens a table that is not listed yet: one that exists below a root, or with `to_create` the
 * place for one. Pass it to dw_root_adopt() once it exists. DW_NOT_FOUND if no root has it. */
dw_code dw_roots_open(const dw_settings *settings, const char *name, bool to_create,
                      dw_served **out, dw_error *err) DW_CHECKED;
void dw_root_adopt(dw_registry *registry, const dw_settings *settings, dw_served *served);
