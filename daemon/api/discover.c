#include "api/discover.h"

#include "dw/system.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#define MAX_FOLDER_DEPTH 32 /* also ends a cycle of symbolic links */

static dw_str without_trailing_slashes(dw_str text)
{
    while (text.size > 1 && dw_str_ends(text, "/") && !dw_str_ends(text, ":///"))
        text.size--;
    return text;
}

char *dw_table_location(const char *typed)
{
    dw_str location = without_trailing_slashes(dw_str_of(typed));
    if (dw_str_is(location, DW_LOG_FOLDER))
        return dw_strdup(".");
    if (dw_str_ends(location, "/" DW_LOG_FOLDER))
        location.size -= strlen(DW_LOG_FOLDER);
    char *copy = dw_strdup(typed);
    copy[without_trailing_slashes(location).size] = '\0';
    return copy;
}

char *dw_table_default_name(const dw_store *store)
{
    const char *root = store->local_path ? store->local_path : store->uri;
    const char *slash = strrchr(root, '/');
    const char *last = slash ? slash + 1 : root;
    return dw_strdup(*last ? last : "table");
}

void dw_put_location_below(dw_buf *out, const dw_store *root, const char *folder)
{
    const char *base = root->local_path ? root->local_path : root->uri;
    dw_buf_printf(out, "%s%s%s", base, *folder ? "/" : "", folder);
}

typedef struct {
    const char *folder;
    dw_listing listing;
    dw_error *error; /* NULL if it was listed */
} visit;

/* The folders at one depth, which are listed in parallel. */
typedef struct {
    dw_store *root;
    DW_VECTOR(visit) visits;
} level;

bool dw_listing_holds_log(const dw_listing *listing)
{
    for (size_t i = 0; i < listing->entries.count; i++)
        if (listing->entries.items[i].is_folder &&
            strcmp(listing->entries.items[i].name, DW_LOG_FOLDER) == 0)
            return true;
    return false;
}

const dw_finding dw_not_created_note = {
    .code = "table_not_created",
    .severity = DW_NOTE,
    .message = DW_LOG_FOLDER " holds no commit, as after a CREATE that was refused or is under way",
    .hint = "Create the table, or delete the folder. If it was a table before, restore its log.",
    .version = -1,
};

/* Writers draft a commit as `.N.json.<uuid>.tmp` or `N.json#1`, and Spark makes a folder for staged
 * commits in advance. Anything else, such as a checksum or a checkpoint, follows a commit. */
static bool follows_a_commit(const dw_entry *entry)
{
    if (entry->is_folder)
        return strcmp(entry->name, "_sidecars") == 0;
    return !strstr(entry->name, ".tmp") && !strchr(entry->name, '#');
}

bool dw_has_unused_log(dw_store *store)
{
    dw_cleanup(dw_listing_free) dw_listing log = {0};
    dw_cleanup(dw_listing_free) dw_listing root = {0};
    dw_error ignored;
    if (store->ops->list(store, &(dw_list_query){.folder = DW_LOG_FOLDER}, &log, &ignored) != DW_OK)
        return false;
    for (size_t i = 0; i < log.entries.count; i++)
        if (follows_a_commit(&log.entries.items[i]))
            return false;
    /* A missing folder lists as empty too, and that is a wrong location. */
    return store->ops->list(store, &(dw_list_query){.folder = ""}, &root, &ignored) == DW_OK &&
           dw_listing_holds_log(&root);
}

/* A lake has many data files, so only the names of folders are kept. */
static dw_code list_subfolders(void *context, size_t index, dw_error *unused)
{
    (void)unused;
    level *current = context;
    visit *item = &current->visits.items[index];
    dw_cleanup(dw_listing_free) dw_listing all = {0};
    dw_list_query query = {.folder = item->folder};
    dw_error err = {0};
    if (current->root->ops->list(current->root, &query, &all, &err) != DW_OK) {
        item->error = dw_alloc(1, sizeof err);
        *item->error = err;
        return DW_OK;
    }
    for (size_t i = 0; i < all.entries.count; i++) {
        const dw_entry *entry = &all.entries.items[i];
        if (entry->is_folder && entry->name[0] != '.')
            dw_listing_add(&item->listing, dw_str_of(entry->name), entry->info, true);
    }
    return DW_OK;
}

static void add_found(dw_discovery *out, const dw_store *root, const visit *item)
{
    dw_discovered *found = dw_vector_push(&out->found);
    dw_cleanup(dw_buf_free) dw_buf location = {0};
    dw_put_location_below(&location, root, item->folder);
    found->folder = item->folder;
    found->location = dw_arena_copy(&out->text, dw_buf_str(&location));
    if (item->error)
        found->error =
            memcpy(dw_arena_alloc(&out->text, 1, sizeof(dw_error)), item->error, sizeof(dw_error));
}

static void queue_subfolders(level *next, const visit *item, dw_arena *text)
{
    for (size_t i = 0; i < item->listing.entries.count; i++)
        dw_vector_push(&next->visits)->folder =
            dw_arena_printf(text, "%s%s%s", item->folder, *item->folder ? "/" : "",
                            item->listing.entries.items[i].name);
}

static void level_free(level *current)
{
    for (size_t i = 0; i < current->visits.count; i++) {
        dw_listing_free(&current->visits.items[i].listing);
        free(current->visits.items[i].error);
    }
    free(current->visits.items);
}

static int by_folder(const void *a, const void *b)
{
    return strcmp(((const dw_discovered *)a)->folder, ((const dw_discovered *)b)->folder);
}

/* Only root may read this folder, which a file system keeps at its top. It holds no table. */
static bool is_lost_and_found(const char *folder)
{
    const char *slash = strrchr(folder, '/');
    return strcmp(slash ? slash + 1 : folder, "lost+found") == 0;
}

dw_code dw_discover_tables(dw_store *root, dw_discovery *out, dw_error *err)
{
    dw_cleanup(level_free) level current = {.root = root};
    dw_vector_push(&current.visits)->folder = "";
    for (int depth = 0; depth <= MAX_FOLDER_DEPTH && current.visits.count > 0; depth++) {
        DW_TRY(
            dw_parallel(current.visits.count, root->parallelism, list_subfolders, &current, err));
        if (depth == 0 && current.visits.items[0].error) {
            *err = *current.visits.items[0].error;
            return err->code;
        }
        level next = {.root = root};
        for (size_t i = 0; i < current.visits.count; i++) {
            const visit *item = &current.visits.items[i];
            if (item->error && is_lost_and_found(item->folder))
                continue;
            if (item->error || dw_listing_holds_log(&item->listing))
                add_found(out, root, item);
            else
                queue_subfolders(&next, item, &out->text);
        }
        level_free(&current);
        current = next;
    }
    if (out->found.count > 1)
        qsort(out->found.items, out->found.count, sizeof *out->found.items, by_folder);
    return DW_OK;
}

void dw_discovery_free(dw_discovery *discovery)
{
    free(discovery->found.items);
    dw_arena_free(&discovery->text);
    *discovery = (dw_discovery){0};
}

dw_code dw_check_folder_exists(const dw_store *store, dw_error_row row, dw_error *err)
{
    struct stat status;
    if (!store->local_path)
        return DW_OK;
    bool is_missing = stat(store->local_path, &status) == 0 ? !S_ISDIR(status.st_mode)
                                                            : errno == ENOENT || errno == ENOTDIR;
    if (!is_missing)
        return DW_OK; /* a listing reports any other fault */
    dw_error_set(err, row, "there is no folder %s", store->local_path);
    return dw_error_hint(err,
                         "check the spelling, and that its disk is mounted; under systemd, the "
                         "service cannot see /home, /root, /tmp or /var/tmp");
}
