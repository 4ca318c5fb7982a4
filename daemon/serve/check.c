#include "serve/check.h"

#include "api/discover.h"
#include "dw/system.h"
#include "serve/http/tls_check.h"
#include "serve/tables/health.h"

#include <pwd.h>
#include <stdlib.h>
#include <unistd.h>

#define THREADS 16 /* they mostly wait for a store */

/* A root or a table. Each has its own findings, so that tables can be checked in parallel. */
typedef struct {
    const dw_config_table *entry;
    const char *location;
    dw_findings findings;
} place;

typedef struct {
    bool dry_run;
    atomic_bool skipped_writes;
    const char *user;
    DW_VECTOR(place) tables;
    dw_arena text;
} check;

static void report(dw_findings *findings, dw_severity severity, const dw_error *err)
{
    dw_finding finding = dw_finding_of_error(err, severity);
    dw_findings_add(findings, &finding);
}

static dw_code open_store(const place *where, dw_store **out, dw_error *err)
{
    dw_cleanup(dw_freep) char *location = dw_table_location(where->location);
    dw_store_options options = {.settings = where->entry->settings.items,
                                .setting_count = where->entry->settings.count};
    return dw_store_open(location, &options, out, err);
}

/* On a disk the trial file is never finished, so no reader sees it. An object store
 * has to take a whole object, which is more than a dry run should send to it. */
static dw_code try_writing(check *all, place *where, dw_store *store, const char *folder,
                           dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf name = {0};
    dw_buf_printf(&name, "%s%s" DW_PROBE_PREFIX "%s", folder, *folder ? "/" : "",
                  dw_uuid_new().text);
    const char *key = dw_buf_cstr(&name);
    if (store->local_path) {
        dw_cleanup(dw_writer_closep) dw_writer *writer = NULL;
        DW_TRY(store->ops->check_write(store, folder, err));
        return store->ops->create(store, key, &writer, err);
    }
    if (all->dry_run) {
        all->skipped_writes = true;
        return DW_OK;
    }
    dw_put_outcome outcome = DW_PUT_UNKNOWN;
    DW_TRY(store->ops->put_if_absent(store, key, DW_STR("Safe to delete.\n"), &outcome, err));
    dw_error kept = {0};
    if (store->ops->remove(store, key, &kept) != DW_OK) {
        dw_error_context(&kept, "a trial file stays, and a vacuum would fail");
        report(&where->findings, DW_WARNING, &kept);
    }
    return outcome == DW_PUT_UNKNOWN ? err->code : DW_OK;
}

/* A writer with a strict umask makes partition folders that take its own files, but not ours. Stops
 * at the first such folder. Readers skip names that begin with a dot, and so does this. */
static dw_code try_subfolders(dw_store *store, const char *folder, dw_error *err)
{
    dw_cleanup(dw_listing_free) dw_listing listing = {0};
    DW_TRY(store->ops->list(store, &(dw_list_query){.folder = folder}, &listing, err));
    for (size_t i = 0; i < listing.entries.count; i++) {
        const dw_entry *entry = &listing.entries.items[i];
        if (!entry->is_folder || entry->is_special || entry->name[0] == '.')
            continue;
        const char *below =
            dw_arena_printf(&listing.names, "%s%s%s", folder, *folder ? "/" : "", entry->name);
        DW_TRY(store->ops->check_write(store, below, err));
        DW_TRY(try_subfolders(store, below, err));
    }
    return DW_OK;
}

static dw_code read_newest_commit(dw_store *store, dw_error *err)
{
    dw_cleanup(dw_listing_free) dw_listing log = {0};
    DW_TRY(store->ops->list(store, &(dw_list_query){.folder = DW_LOG_FOLDER}, &log, err));
    for (size_t i = log.entries.count; i-- > 0;) {
        const char *name = log.entries.items[i].name;
        if (strcmp(name + strspn(name, "0123456789"), ".json") != 0)
            continue;
        dw_cleanup(dw_reader_closep) dw_reader *commit = NULL;
        const char *key = dw_arena_printf(&log.names, DW_LOG_FOLDER "/%s", name);
        return store->ops->open(store, key, -1, &commit, err);
    }
    if (log.entries.count > 0 || dw_has_unused_log(store))
        return DW_OK;
    dw_error_set(err, DW_ERR_TABLE_NOT_FOUND, "there is no table at %s", store->uri);
    return dw_error_hint(err,
                         "check its `uri`, or create it; a folder of tables goes under `roots`");
}

static dw_code try_table(check *all, place *table, dw_error *err)
{
    dw_cleanup(dw_store_closep) dw_store *store = NULL;
    DW_TRY(open_store(table, &store, err));
    DW_TRY(dw_check_folder_exists(store, DW_ERR_FILE_NOT_FOUND, err));
    DW_TRY(read_newest_commit(store, err));
    DW_TRY(try_writing(all, table, store, DW_LOG_FOLDER, err));
    DW_TRY(try_writing(all, table, store, "", err));
    return store->local_path ? try_subfolders(store, "", err) : DW_OK;
}

/* A store's own hint speaks of "this user", whom an operator would take for themselves. */
static void report_fault(const check *all, place *where, dw_severity severity, dw_error *err)
{
    bool is_on_disk = !strstr(where->location, "://") || strstr(where->location, "file://");
    if (is_on_disk && (err->row == DW_ERR_ACCESS_DENIED || err->row == DW_ERR_OBJECT_UNAVAILABLE))
        dw_error_hint(err,
                      "give the user %s access; under systemd, name the lake's group in "
                      "SupplementaryGroups=, and let that group write with `chmod g+rwX`",
                      all->user);
    report(&where->findings, severity, err);
}

static dw_code check_table(void *context, size_t index, dw_error *unused)
{
    (void)unused;
    check *all = context;
    dw_error err = {0};
    if (try_table(all, &all->tables.items[index], &err) != DW_OK)
        report_fault(all, &all->tables.items[index], DW_ERROR, &err);
    return DW_OK;
}

static void add_table(check *all, const dw_config_table *entry, const char *location)
{
    *dw_vector_push(&all->tables) =
        (place){.entry = entry, .location = dw_arena_copy(&all->text, dw_str_of(location))};
}

/* Adds the root's tables to those that will be checked. */
static dw_code try_root(check *all, place *root, dw_error *err)
{
    dw_cleanup(dw_store_closep) dw_store *store = NULL;
    dw_cleanup(dw_discovery_free) dw_discovery discovery = {0};
    DW_TRY(open_store(root, &store, err));
    DW_TRY(dw_check_folder_exists(store, DW_ERR_FILE_NOT_FOUND, err));
    DW_TRY(dw_discover_tables(store, &discovery, err));
    for (size_t i = 0; i < discovery.found.count; i++) {
        const dw_discovered *found = &discovery.found.items[i];
        if (!found->error) {
            add_table(all, root->entry, found->location);
            continue;
        }
        dw_error unlisted = *found->error;
        report_fault(all, root, DW_ERROR, &unlisted);
    }
    if (discovery.found.count == 0) {
        dw_error_set(err, DW_ERR_NO_TABLES, "there is no table below %s", store->uri);
        dw_error_hint(err, "check its `uri`, unless the tables are yet to be created");
        report(&root->findings, DW_WARNING, err);
        return try_writing(all, root, store, "", err);
    }
    /* The tables that exist can be served without it. */
    if (try_writing(all, root, store, "", err) != DW_OK) {
        dw_error_context(err, "no new table can be created");
        report_fault(all, root, DW_WARNING, err);
    }
    return DW_OK;
}

static void collect(dw_findings *out, place *where)
{
    dw_findings_append(out, &where->findings);
    dw_findings_free(&where->findings);
}

static void check_places(check *all, const dw_config *config, dw_findings *out)
{
    dw_error err = {0};
    for (size_t i = 0; i < config->tables.count; i++)
        add_table(all, &config->tables.items[i], config->tables.items[i].uri);
    for (size_t i = 0; i < config->roots.count; i++) {
        const dw_config_table *entry = &config->roots.items[i];
        place root = {.entry = entry, .location = entry->uri};
        if (try_root(all, &root, &err) != DW_OK)
            report_fault(all, &root, DW_ERROR, &err);
        collect(out, &root);
    }
    if (dw_parallel(all->tables.count, THREADS, check_table, all, &err) != DW_OK)
        report(out, DW_ERROR, &err);
    for (size_t i = 0; i < all->tables.count; i++)
        collect(out, &all->tables.items[i]);
}

dw_code dw_serve_check(const dw_serve_options *options, json_t **reply, dw_error *err)
{
    dw_cleanup(dw_settings_releasep) dw_settings *settings = NULL;
    DW_TRY(dw_settings_load(options, &settings, err));
    const dw_config *config = settings->config;
    if (config->tls.certificate &&
        dw_tls_check(config->tls.certificate, config->tls.key, err) != DW_OK)
        return dw_error_context(err, "tls");
    if (config->tables.count + config->roots.count == 0) {
        dw_error_set(err, DW_ERR_NO_TABLES, "the configuration names no table and no root");
        return dw_error_hint(err, "add one under `tables` or `roots`");
    }
    check all = {.dry_run = config->dry_run};
    const struct passwd *account = getpwuid(geteuid());
    all.user = account ? dw_arena_copy(&all.text, dw_str_of(account->pw_name))
                       : dw_arena_printf(&all.text, "%u", geteuid());
    dw_cleanup(dw_findings_free) dw_findings findings = {0};
    check_places(&all, config, &findings);
    *reply = json_pack("{s:b, s:o, s:b, s:I, s:I, s:o}", "ok", !dw_findings_first_error(&findings),
                       "user", dw_json_text(dw_str_of(all.user)), "skipped_writes",
                       (bool)all.skipped_writes, "roots", (json_int_t)config->roots.count, "tables",
                       (json_int_t)all.tables.count, "findings", dw_findings_to_json(&findings));
    free(all.tables.items);
    dw_arena_free(&all.text);
    return DW_OK;
}
