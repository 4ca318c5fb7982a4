/* Finding and naming tables. */
#pragma once

#include "dw/findings.h"
#include "dw/log.h"

/* What a person typed, without trailing slashes or a last `_delta_log`. Release with free(). */
char *dw_table_location(const char *typed) DW_NONNULL;

/* The last folder of a store's root, which names its table. Release with free(). */
char *dw_table_default_name(const dw_store *store) DW_NONNULL;

/* Appends the location of a folder below `root`, for dw_store_open(). */
void dw_put_location_below(dw_buf *out, const dw_store *root, const char *folder);

/* Fails with `row` if the store is on a disk and its folder is missing, which a listing would show
 * as empty. */
dw_code dw_check_folder_exists(const dw_store *store, dw_error_row row, dw_error *err) DW_CHECKED;

/* Whether the listed folder is a table. */
bool dw_listing_holds_log(const dw_listing *listing);

/* Whether the store has a `_delta_log` that shows no trace of a commit. Spark makes that folder
 * before its first commit, so a refused CREATE leaves one. False if it cannot be listed. */
bool dw_has_unused_log(dw_store *store);
extern const dw_finding dw_not_created_note; /* what to report of such a folder */

typedef struct {
    const char *folder;    /* below the root; "" if the root is itself a table */
    const char *location;  /* for dw_store_open() */
    const dw_error *error; /* NULL for a table; else this folder could not be listed */
} dw_discovered;

/* Empty when zeroed. Release with dw_discovery_free(). */
typedef struct {
    DW_VECTOR(dw_discovered) found; /* sorted by folder */
    dw_arena text;
} dw_discovery;

/* Finds the folders that hold a `_delta_log`, at one listing a folder. It does not look inside a
 * table or a hidden folder. It fails only if the root itself cannot be listed. */
dw_code dw_discover_tables(dw_store *root, dw_discovery *out, dw_error *err) DW_CHECKED;
void dw_discovery_free(dw_discovery *discovery);
