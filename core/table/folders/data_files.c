/* Which files in a folder hold its rows. */
#include "dw/folders.h"

#include "append/stamp.h"
#include "dw/report.h"
#include "dw/snapshot.h"
#include "dw/system.h"
#include "dw/text.h"

#include <stdlib.h>
#include <strings.h>
#include <unistd.h>

#define MAGIC_BYTES 4

typedef struct candidate {
    const char *key;
    const char *skipped; /* why, or NULL */
    bool is_silent;      /* left out without a word */
    bool is_link;
    struct candidate *same_mark; /* the next of the copies that have its mark */
} candidate;

typedef struct {
    dw_store *store;
    bool is_table;
    size_t start; /* where, in a key, the part below the folder that was asked for begins */
    DW_VECTOR(const char *) folders; /* those to list */
    DW_VECTOR(candidate) files;
    DW_VECTOR(candidate *) doubtful; /* their names do not say what they are */
    dw_arena *arena;
} walk;

static void walk_free(walk *state)
{
    free(state->folders.items);
    free(state->files.items);
    free(state->doubtful.items);
}

static bool ends_with_any(const char *name, const char *const *endings)
{
    for (size_t size = strlen(name); *endings; endings++)
        if (size >= strlen(*endings) && strcasecmp(name + size - strlen(*endings), *endings) == 0)
            return true;
    return false;
}

/* As Hadoop has it: "_day=1" is a partition, and not hidden. */
static bool is_hidden(dw_str name, bool is_folder)
{
    bool is_partition = is_folder && memchr(name.data, '=', name.size);
    return dw_str_starts(name, ".") || (dw_str_starts(name, "_") && !is_partition) ||
           dw_str_ends(name, "_$folder$");
}

/* The logs of Delta, Hudi, Spark's file sink and Iceberg. */
static bool is_log(dw_str name, dw_str below)
{
    return dw_str_is(name, DW_LOG_FOLDER) || dw_str_is(name, ".hoodie") ||
           dw_str_is(name, "_spark_metadata") ||
           (dw_str_is(name, "metadata") && dw_str_ends(below, ".metadata.json"));
}

static dw_code fail_other_table(const char *root, dw_str log, dw_error *err)
{
    dw_error_set(err, DW_ERR_FOLDER_HOLDS_TABLE,
                 "%s/%.*s is a table's log, and only that log knows which files beside it count",
                 root, DW_STR_ARG(log));
    return dw_error_hint(err, "Export that table's rows to a folder of their own. If all of its "
                              "files do count, move the log away, or append FOLDER/*.parquet.");
}

dw_code dw_check_is_no_partition(const dw_store *store, dw_error *err)
{
    dw_cleanup(dw_freep) char *path = store->local_path ? realpath(store->local_path, NULL) : NULL;
    dw_cleanup(dw_buf_free) dw_buf log = {0};
    for (char *slash; path && (slash = strrchr(path, '/')) && strchr(slash, '=');) {
        *slash = '\0';
        log.size = 0;
        dw_buf_printf(&log, "%s/" DW_LOG_FOLDER, path);
        if (access(dw_buf_cstr(&log), F_OK) == 0)
            return fail_other_table(path, DW_STR(DW_LOG_FOLDER), err);
    }
    return DW_OK;
}

static dw_code note_entry(walk *state, const char *key, const dw_entry *entry, dw_error *err)
{
    for (dw_str rest = dw_str_of(key + state->start); rest.size > 0;) {
        dw_str name = dw_take_until(&rest, '/');
        dw_str so_far = {key, (size_t)(name.data + name.size - key)};
        bool is_folder = entry->is_folder || rest.size > 0;
        bool is_ours = state->is_table && dw_str_is(so_far, DW_LOG_FOLDER);
        if (is_folder && is_log(name, rest) && !is_ours)
            return fail_other_table(state->store->uri, so_far, err);
        if (is_hidden(name, is_folder))
            return DW_OK;
    }
    if (!entry->is_folder)
        *dw_vector_push(&state->files) = (candidate){.key = key, .is_link = entry->is_special};
    else if (entry->is_special)
        *dw_vector_push(&state->files) = (candidate){
            .key = key, .skipped = "it is a link to a folder, whose rows could count twice"};
    else if (!state->store->capabilities.has_deep_listing)
        *dw_vector_push(&state->folders) = key;
    return DW_OK;
}

static dw_code list_folder(walk *state, const char *folder, dw_error *err)
{
    dw_cleanup(dw_listing_free) dw_listing listing = {0};
    dw_list_query query = {.folder = folder, .deep = state->store->capabilities.has_deep_listing};
    DW_TRY(state->store->ops->list(state->store, &query, &listing, err));
    for (size_t i = 0; i < listing.entries.count; i++) {
        const dw_entry *entry = &listing.entries.items[i];
        const char *key =
            dw_arena_printf(state->arena, "%s%s%s", folder, *folder ? "/" : "", entry->name);
        DW_TRY(note_entry(state, key, entry, err));
    }
    return DW_OK;
}

/* Hive and Trino name their files without an ending. One that cannot be opened is kept, so that
 * whoever reads it says what is wrong. */
static dw_code look_inside(void *context, size_t index, dw_error *err)
{
    const walk *state = context;
    candidate *file = state->doubtful.items[index];
    dw_cleanup(dw_reader_closep) dw_reader *reader = NULL;
    char magic[MAGIC_BYTES] = {0};
    dw_code code = state->store->ops->open(state->store, file->key, -1, &reader, err);
    if (code != DW_OK)
        return dw_is_fault_of_file(code) ? DW_OK : code;
    if (reader->info.size >= MAGIC_BYTES)
        DW_TRY(reader->read(reader, 0, MAGIC_BYTES, magic, err));
    file->is_silent = reader->info.size == 0;
    if (memcmp(magic, "PAR1", MAGIC_BYTES) != 0 && memcmp(magic, "PARE", MAGIC_BYTES) != 0)
        file->skipped = "it is not a Parquet file";
    return DW_OK;
}

static dw_code find_other_formats(walk *state, dw_error *err)
{
    static const char *const of_parquet[] = {".parquet", ".parq", ".pq", NULL};
    static const char *const of_scratch[] = {".tmp",        ".temp", "._COPYING_", ".inprogress",
                                             ".crdownload", ".part", ".partial",   ".bak",
                                             "~",           NULL};
    for (size_t i = 0; i < state->files.count; i++) {
        candidate *file = &state->files.items[i];
        if (ends_with_any(file->key, of_scratch))
            file->skipped = "its name is that of an unfinished file or a backup";
        else if (!file->skipped && !ends_with_any(file->key, of_parquet))
            *dw_vector_push(&state->doubtful) = file;
    }
    return dw_parallel(state->doubtful.count, state->store->parallelism, look_inside, state, err);
}

/* `path` is whole, with the store's URI. A mark is of a key in the table that the copy was made
 * for, and any folder that holds both files may have been that table's. */
static void silence_copies_of(const walk *state, const dw_map *copies, const char *path)
{
    dw_cleanup(dw_buf_free) dw_buf mark = {0}, copy_path = {0};
    for (const char *slash = strchr(path, '/'); slash; slash = strchr(slash + 1, '/')) {
        mark.size = 0;
        dw_put_source_mark(&mark, slash + 1);
        for (candidate *copy = dw_map_get(copies, dw_buf_str(&mark)); copy;
             copy = copy->same_mark) {
            copy_path.size = 0;
            dw_buf_printf(&copy_path, "%s/%s", state->store->uri, copy->key);
            if (strncmp(dw_buf_cstr(&copy_path), path, (size_t)(slash + 1 - path)) == 0)
                copy->is_silent = true;
        }
    }
}

/* A copy of ours holds the rows of its source again. It may be left from a run that was killed, on
 * this folder or on one above or below it. */
static void find_copies(walk *state)
{
    dw_cleanup(dw_map_free) dw_map copies = {0}; /* by mark */
    dw_cleanup(dw_buf_free) dw_buf path = {0};
    for (size_t i = 0; i < state->files.count; i++) {
        candidate *file = &state->files.items[i];
        dw_str mark = dw_mark_of_copy(dw_str_of(file->key));
        if (!mark.data)
            continue;
        dw_map_entry *entry = dw_map_put(&copies, mark, NULL);
        file->same_mark = entry->pointer;
        entry->pointer = file;
    }
    for (size_t i = 0; copies.entries.count > 0 && i < state->files.count; i++) {
        path.size = 0;
        dw_buf_printf(&path, "%s/%s", state->store->uri, state->files.items[i].key);
        silence_copies_of(state, &copies, dw_buf_cstr(&path));
    }
}

static bool is_taken(const candidate *file)
{
    return !file->skipped && !file->is_silent;
}

/* A link such as "latest.parquet" would count its target's rows again. */
static dw_code find_second_names(walk *state, dw_error *err)
{
    dw_cleanup(dw_map_free) dw_map first_names = {0};
    dw_cleanup(dw_buf_free) dw_buf real = {0};
    bool has_links = false;
    for (size_t i = 0; i < state->files.count; i++)
        has_links |= state->files.items[i].is_link && is_taken(&state->files.items[i]);
    if (!has_links || !state->store->ops->find_real_path)
        return DW_OK;
    for (int links = 0; links <= 1; links++) {
        for (size_t i = 0; i < state->files.count; i++) {
            candidate *file = &state->files.items[i];
            if (file->is_link != links || !is_taken(file))
                continue;
            real.size = 0;
            DW_TRY(state->store->ops->find_real_path(state->store, file->key, &real, err));
            dw_map_entry *first = dw_map_put(&first_names, dw_buf_str(&real), NULL);
            if (first->pointer && real.size > 0)
                file->skipped = dw_arena_printf(state->arena, "it is a link to the same file as %s",
                                                ((const candidate *)first->pointer)->key);
            else
                first->pointer = file;
        }
    }
    return DW_OK;
}

static int compare_keys(const void *a, const void *b)
{
    return strcmp(((const candidate *)a)->key, ((const candidate *)b)->key);
}

dw_code dw_data_files_list(dw_store *store, const char *folder, bool is_table, dw_data_files *out,
                           dw_findings *findings, dw_error *err)
{
    dw_cleanup(walk_free) walk state = {.store = store,
                                        .is_table = is_table,
                                        .start = *folder ? strlen(folder) + 1 : 0,
                                        .arena = &out->arena};
    *dw_vector_push(&state.folders) = folder;
    for (size_t i = 0; i < state.folders.count; i++)
        DW_TRY(list_folder(&state, state.folders.items[i], err));
    if (state.files.count == 0)
        return DW_OK;
    qsort(state.files.items, state.files.count, sizeof *state.files.items, compare_keys);
    DW_TRY(find_other_formats(&state, err));
    find_copies(&state);
    DW_TRY(find_second_names(&state, err));

    dw_report report = {.findings = findings, .version = -1};
    for (size_t i = 0; i < state.files.count; i++) {
        const candidate *file = &state.files.items[i];
        if (file->is_silent)
            continue;
        if (file->skipped)
            dw_raise(&report, DW_RULE_FILE_SKIPPED, NULL, "%s was left out: %s", file->key,
                     file->skipped);
        else
            *dw_vector_push(&out->keys) = file->key;
    }
    dw_report_finish(&report);
    return DW_OK;
}

dw_code dw_fail_no_data_files(const char *folder, dw_error *err)
{
    dw_error_set(err, DW_ERR_NO_FILES, "there is no Parquet file in %s", folder);
    return dw_error_hint(err, "Check the folder's name. Names that start with _ or a dot are "
                              "passed over.");
}

void dw_data_files_free(dw_data_files *files)
{
    free(files->keys.items);
    dw_arena_free(&files->arena);
}
