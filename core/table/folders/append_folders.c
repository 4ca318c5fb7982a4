/* `append` of folders inside the table. Any name may be a folder's, "out.parquet" too, and asking
 * the store would cost every append a request. So a path is listed only if it ends with a slash, or
 * once an append of it as a file has been refused. */
#include "dw/folders.h"

#include "append/stamp.h"
#include "dw/report.h"
#include "dw/system.h"
#include "engine/engine.h"
#include "rewrite/copy_check.h"

#include <stdlib.h>

typedef struct {
    dw_table *table;
    DW_VECTOR(dw_append_file) files;
    dw_data_files found; /* those of `files` that come from folders */
    dw_findings findings;
} expansion;

static void expansion_free(expansion *work)
{
    free(work->files.items);
    dw_data_files_free(&work->found);
    dw_findings_free(&work->findings);
}

static bool is_surely_folder(const dw_append_file *file)
{
    return !file->source && dw_str_ends(dw_str_of(file->path), "/");
}

/* False if the path lies outside the table, or in its log. */
static bool find_key(dw_store *store, const char *path, dw_buf *key)
{
    /* The root has no key, but a name below it has. */
    dw_cleanup(dw_buf_free) dw_buf inner = {0}, relative = {0};
    dw_buf_printf(&inner, "%s/_", path);
    if (path[0] != '/' && !strstr(path, "://") && !dw_str_starts(dw_str_of(path), "file:/"))
        dw_buf_put(&relative, dw_buf_str(&inner));
    else if (!store->ops->key_of(store, dw_buf_cstr(&inner), &relative))
        return false;
    if (!dw_path_put_normal(key, dw_buf_str(&relative)) ||
        dw_str_starts(dw_buf_str(key), DW_LOG_FOLDER "/"))
        return false;
    key->size -= dw_min(key->size, strlen("/_"));
    return true;
}

/* A rewrite's copy holds rows that the table has, even while it awaits its commit. Spark's names
 * can have the same length, but not only such characters. */
static bool is_rewritten_copy(const char *key)
{
    const char *name = key + dw_folder_prefix(dw_str_of(key)).size;
    if (!dw_copy_source_mark(dw_str_of(name)).data)
        return false;
    name += strlen("part-");
    return strcmp(name + strspn(name, "0123456789abcdef-"), ".parquet") == 0;
}

static dw_code expand(expansion *work, const dw_append_file *file, dw_error *err)
{
    dw_store *store = dw_table_store(work->table);
    dw_cleanup(dw_buf_free) dw_buf folder = {0};
    size_t first = work->found.keys.count;
    if (!file->source && find_key(store, file->path, &folder)) {
        dw_code code = dw_data_files_list(store, dw_buf_cstr(&folder), true, &work->found,
                                          &work->findings, err);
        /* The append says so of a link that leads out. */
        if (code != DW_OK && err->row != DW_ERR_PATH_OUTSIDE_TABLE)
            return code;
        if (code == DW_OK && first == work->found.keys.count && is_surely_folder(file))
            return dw_fail_no_data_files(file->path, err);
    }
    if (first == work->found.keys.count)
        *dw_vector_push(&work->files) = *file;
    for (size_t i = first; i < work->found.keys.count; i++)
        *dw_vector_push(&work->files) =
            (dw_append_file){.path = work->found.keys.items[i], .partition = file->partition};
    return DW_OK;
}

/* The log forgets a removed file after the table's retention, though the file may still lie there.
 * Appending it would bring back deleted rows, or double compacted ones. */
typedef struct {
    const dw_data_files *found;
    int64_t remembers_since_ms;
    DW_VECTOR(const char *) unknown;
} memory_check;

static void memory_check_free(memory_check *check)
{
    free(check->unknown.items);
}

static dw_code find_unknown(void *context, const dw_snapshot *snapshot, dw_error *err)
{
    (void)err;
    memory_check *check = context;
    dw_cleanup(dw_buf_free) dw_buf path = {0}, mark = {0};
    check->remembers_since_ms =
        dw_now_ms() - dw_property_interval_ms(dw_snapshot_metadata(snapshot),
                                              DW_FILE_RETENTION_PROPERTY,
                                              DW_DEFAULT_FILE_RETENTION_MS);
    for (size_t i = 0; i < check->found->keys.count; i++) {
        const char *key = check->found->keys.items[i];
        dw_file_action action;
        path.size = mark.size = 0;
        dw_path_from_key(&path, dw_str_of(key));
        dw_put_source_mark(&mark, key);
        if (!dw_snapshot_find_file(snapshot, dw_buf_str(&path), &action) &&
            !dw_snapshot_find_tombstone(snapshot, dw_buf_str(&path), &action) &&
            !dw_snapshot_find_copy(snapshot, dw_buf_str(&mark), &action))
            *dw_vector_push(&check->unknown) = key;
    }
    return DW_OK;
}

static dw_code refuse_doubtful_files(expansion *work, dw_findings *findings, dw_error *err)
{
    dw_store *store = dw_table_store(work->table);
    dw_cleanup(memory_check_free) memory_check check = {.found = &work->found};
    DW_TRY(dw_table_inspect(work->table, find_unknown, &check, err));
    dw_file_info info;
    bool has_forgotten = dw_log_stat(dw_table_log(work->table), 0, &info, err) != DW_OK ||
                         info.modified_ms <= check.remembers_since_ms;
    dw_report report = {.findings = findings, .version = -1};
    for (size_t i = 0; i < check.unknown.count; i++) {
        if (is_rewritten_copy(check.unknown.items[i]) ||
            dw_mark_of_copy(dw_str_of(check.unknown.items[i])).data)
            dw_raise(&report, DW_RULE_FILE_MAY_REPEAT_ROWS, NULL,
                     "%s is named like a copy that a rewrite or an append has not committed",
                     check.unknown.items[i]);
        if (!has_forgotten)
            continue;
        dw_code code = store->ops->stat(store, check.unknown.items[i], &info, err);
        if (code != DW_OK && !dw_is_fault_of_file(code))
            return code;
        if (code == DW_OK && info.modified_ms <= check.remembers_since_ms)
            dw_raise(&report, DW_RULE_FILE_MAY_REPEAT_ROWS, NULL,
                     "%s is older than the table's memory of removed files, and may be one",
                     check.unknown.items[i]);
    }
    dw_report_finish(&report);
    return dw_refuse_on_error(findings, err);
}

static bool may_be_for_a_folder(const dw_findings *findings)
{
    for (size_t i = 0; i < findings->list.count; i++) {
        dw_rule rule = dw_rule_of(&findings->list.items[i]);
        if (rule == DW_RULE_FILE_MISSING || rule == DW_RULE_FILE_UNREADABLE ||
            rule == DW_RULE_FILE_OUTSIDE_TABLE)
            return true;
    }
    return false;
}

dw_code dw_table_append_folders(dw_table *table, const dw_call *call,
                                const dw_append_request *request, dw_outcome *out, dw_error *err)
{
    bool names_folder = false;
    for (size_t i = 0; i < request->file_count; i++)
        names_folder |= is_surely_folder(&request->files[i]);
    dw_code code = names_folder ? DW_OK : dw_table_append(table, call, request, out, err);
    if (!names_folder && (code != DW_REFUSED || !may_be_for_a_folder(&out->findings)))
        return code;

    dw_cleanup(expansion_free) expansion work = {.table = table};
    dw_error failure = {0};
    for (size_t i = 0; i < request->file_count; i++) {
        if (expand(&work, &request->files[i], &failure) != DW_OK) {
            dw_outcome_free(out);
            *err = failure;
            return failure.code;
        }
    }
    if (!names_folder && work.found.keys.count == 0)
        return code;
    dw_outcome_free(out);
    DW_TRY(refuse_doubtful_files(&work, &out->findings, err));
    dw_append_request expanded = *request;
    expanded.files = work.files.items;
    expanded.file_count = work.files.count;
    code = dw_table_append(table, call, &expanded, out, err);
    dw_findings_append(&out->findings, &work.findings);
    return code;
}
