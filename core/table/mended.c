/* The commits are read once more, from the first faulty one, to see what became of each. Nothing is
 * taken from a commit's word that it restores or repairs: only its actions count. */
#include "mended.h"

#include "dw/gate.h"
#include "dw/report.h"

#include <stdlib.h>

/* What shows that a fault is over. None does while the newest version has an error of its code. */
typedef enum {
    PROOF_NONE,            /* no commit can mend it */
    PROOF_STATE,           /* a deep audit checks the same rule, so nothing more is needed */
    PROOF_FILES_REPLACED,  /* each file at fault was removed or added again */
    PROOF_ROWS_BACK,       /* each removed file was added again, or removing is allowed now */
    PROOF_CHANGE_UNDONE,   /* the old definition came back, or no file from before is live */
    PROOF_UNDONE_OR_FITTED /* the same, or every live file holds the column as the schema says */
} proof;

static proof proof_for(const dw_finding *finding)
{
    switch (dw_rule_of(finding)) {
    case DW_RULE_MISSING_ACTION:
    case DW_RULE_INVALID_PROTOCOL:
    case DW_RULE_FEATURE_NOT_LISTED:
    case DW_RULE_INVALID_PARTITIONING:
    case DW_RULE_HISTORY_INVALID:
    case DW_RULE_READER_LOCKED_OUT:
    case DW_RULE_FILE_MISSING:
    case DW_RULE_FILE_UNAVAILABLE:
    case DW_RULE_FILE_UNREADABLE:
    case DW_RULE_FILE_TYPE_MISMATCH:
    case DW_RULE_FILE_UNSIGNED:
    case DW_RULE_FILE_TOO_WIDE:
    case DW_RULE_FILE_TOO_NARROW:
    case DW_RULE_NULL_IN_REQUIRED_COLUMN:
    case DW_RULE_IDENTITY_MARK_BEHIND:
    case DW_RULE_STATISTICS_WRONG:
    case DW_RULE_PARTITION_VALUE_INVALID:
    case DW_RULE_STRING_TOO_LONG:
        return PROOF_STATE;
    case DW_RULE_FILE_ADDED_TWICE:
    case DW_RULE_INVALID_DELETION_VECTOR:
        return PROOF_FILES_REPLACED;
    case DW_RULE_APPEND_ONLY_TABLE:
        return PROOF_ROWS_BACK;
    case DW_RULE_FEATURE_IN_USE:
    case DW_RULE_ICEBERG_INCOMPATIBLE:
    case DW_RULE_PARTITIONING_CHANGED:
    case DW_RULE_INVALID_COLUMN_MAPPING:
    case DW_RULE_COLUMN_DROPPED:
    case DW_RULE_COLUMN_IN_USE:
    case DW_RULE_ADDED_COLUMN_NOT_NULLABLE:
    case DW_RULE_IDENTITY_COLUMN_CHANGED:
        return PROOF_CHANGE_UNDONE;
    case DW_RULE_UNSUPPORTED_TYPE_CHANGE:
    case DW_RULE_WIDENING_NOT_ENABLED:
    case DW_RULE_FILE_NOT_CONVERTED:
    case DW_RULE_HISTORY_MISSING:
    case DW_RULE_HISTORY_STILL_NEEDED:
        return PROOF_UNDONE_OR_FITTED;
    default:
        return PROOF_NONE;
    }
}

/* One error, and what has become of its commit. */
typedef struct {
    dw_finding *finding;
    proof needs;
    dw_definition before; /* kept, if the commit changed the definition */
    bool was_undone;
    int64_t undoes; /* the earlier faulty version whose change its commit takes back, or -1 */
    DW_VECTOR(size_t) files; /* those at fault, as places in `paths` */
} fault;

/* The versions that named one path. Those before the replay count as -1. */
typedef struct {
    int64_t first_added, last_added, last_named;
} path_history;

typedef struct {
    const dw_snapshot *newest;
    const dw_findings *present;
    dw_snapshot *snapshot;
    DW_VECTOR(fault) faults; /* oldest first */
    size_t reached;          /* how many of them the replay has passed */
    dw_map paths;            /* each `pointer` is a path_history */
    dw_map live_since;       /* the versions that first added a file that is live now */
    dw_arena arena;
    dw_buf space;
} replay;

static void replay_free(replay *work)
{
    for (size_t i = 0; i < work->faults.count; i++) {
        dw_definition_free(&work->faults.items[i].before);
        free(work->faults.items[i].files.items);
    }
    free(work->faults.items);
    dw_snapshot_freep(&work->snapshot);
    dw_map_free(&work->paths);
    dw_map_free(&work->live_since);
    dw_arena_free(&work->arena);
    dw_buf_free(&work->space);
}

static dw_map_entry *entry_of(replay *work, int64_t version, dw_str path)
{
    dw_str key = dw_snapshot_path_identity(work->newest, path, &work->space);
    dw_map_entry *entry = dw_map_put(&work->paths, key, NULL);
    if (!entry->pointer) {
        bool is_old = dw_snapshot_find_file(work->snapshot, path, NULL) ||
                      dw_snapshot_find_tombstone(work->snapshot, path, NULL);
        path_history *history = dw_arena_alloc(&work->arena, 1, sizeof *history);
        *history = (path_history){.first_added = is_old ? -1 : version, .last_added = -1};
        entry->pointer = history;
    }
    return entry;
}

static void note_files(replay *work, int64_t version, const dw_file_actions *files, bool are_added)
{
    for (size_t i = 0; i < files->count; i++) {
        path_history *history = entry_of(work, version, files->items[i].path)->pointer;
        history->last_named = version;
        if (are_added)
            history->last_added = version;
    }
}

static bool names_file(const dw_finding *finding, const dw_file_action *file)
{
    return memmem(finding->message, strlen(finding->message), file->path.data, file->path.size);
}

/* The files at fault are those that the finding names, or all if `only_named` is false. */
static void blame_files(replay *work, fault *each, const dw_file_actions *files, bool only_named)
{
    for (size_t i = 0; i < files->count; i++) {
        if (only_named && !names_file(each->finding, &files->items[i]))
            continue;
        const dw_map_entry *entry = entry_of(work, each->finding->version, files->items[i].path);
        *dw_vector_push(&each->files) = (size_t)(entry - work->paths.entries.items);
    }
}

static void begin_fault(replay *work, fault *each, const dw_commit *commit)
{
    if (each->needs == PROOF_ROWS_BACK) {
        blame_files(work, each, &commit->removes, false);
    } else if (each->needs == PROOF_FILES_REPLACED) {
        blame_files(work, each, &commit->adds, true);
        if (each->files.count == 0)
            blame_files(work, each, &commit->adds, false);
    } else if ((commit->metadata || commit->protocol) && dw_snapshot_metadata(work->snapshot) &&
               dw_snapshot_protocol(work->snapshot)) {
        dw_definition_keep(&each->before, dw_definition_of(work->snapshot, NULL));
    }
}

/* Whether the columns, partitions and features are all back. More features do no harm. */
static bool is_back(const dw_definition *old, const dw_definition *now)
{
    const dw_metadata *a = old->metadata, *b = now->metadata;
    if (a->schema_fault || b->schema_fault || (old->protocol->writers & ~now->protocol->writers) ||
        dw_metadata_mapping(a, old->protocol) != dw_metadata_mapping(b, now->protocol) ||
        a->partition_count != b->partition_count)
        return false;
    for (size_t i = 0; i < a->partition_count; i++)
        if (strcmp(a->partition_columns[i], b->partition_columns[i]) != 0)
            return false;
    dw_cleanup(dw_diff_free) dw_diff diff = dw_schema_diff(a->schema, b->schema, DW_BY_NAME);
    return diff.list.count == 0;
}

static dw_code replay_commit(void *context, int64_t version, const dw_commit *commit, dw_error *err)
{
    (void)err;
    replay *work = context;
    const dw_definition after = dw_definition_of(work->snapshot, commit);
    int64_t undone = -1;
    for (size_t i = 0; (commit->metadata || commit->protocol) && i < work->reached; i++) {
        fault *each = &work->faults.items[i];
        /* To take back a mending is to make the fault again. */
        if (each->before.metadata && !each->was_undone && each->undoes < 0 &&
            is_back(&each->before, &after)) {
            each->was_undone = true;
            undone = undone < 0 ? each->finding->version : undone;
        }
    }
    while (work->reached < work->faults.count &&
           work->faults.items[work->reached].finding->version == version) {
        fault *each = &work->faults.items[work->reached++];
        each->undoes = undone;
        begin_fault(work, each, commit);
    }
    note_files(work, version, &commit->removes, false);
    note_files(work, version, &commit->adds, true);
    dw_snapshot_apply(work->snapshot, commit);
    return DW_OK;
}

static dw_str version_key(const int64_t *version)
{
    return (dw_str){(const char *)version, sizeof *version};
}

static dw_code follow_faults(replay *work, dw_error *err)
{
    const dw_log *log = dw_snapshot_log(work->newest);
    int64_t first = work->faults.items[0].finding->version;
    if (first == 0)
        work->snapshot = dw_snapshot_new(log);
    else
        DW_TRY(dw_snapshot_load(log, first - 1, &work->snapshot, err));
    DW_TRY(dw_log_each_commit(log, first, dw_snapshot_version(work->newest), replay_commit, work,
                              err));
    dw_file_action file;
    for (size_t at = 0; dw_snapshot_next_file(work->newest, &at, &file);) {
        const path_history *history = dw_map_get(
            &work->paths, dw_snapshot_path_identity(work->newest, file.path, &work->space));
        int64_t since = history ? history->first_added : -1;
        dw_map_put(&work->live_since, version_key(&since), NULL)->number = since;
    }
    return DW_OK;
}

/* Whether one path leads into the other, as `a` and `a.b` do. */
static bool columns_overlap(const char *a, const char *b)
{
    size_t size = dw_min(strlen(a), strlen(b));
    return strncmp(a, b, size) == 0 && (!a[size] || a[size] == '.') && (!b[size] || b[size] == '.');
}

/* A column that has since been renamed may be any of the present ones. */
static bool column_has_finding(const replay *work, const char *column, dw_severity least)
{
    const dw_field *field;
    dw_error unknown;
    bool exists = column && dw_schema_resolve(dw_snapshot_metadata(work->newest)->schema, column,
                                              &field, &unknown) == DW_OK;
    for (size_t i = 0; i < work->present->list.count; i++) {
        const dw_finding *now = &work->present->list.items[i];
        if (now->severity >= least && now->column &&
            (!exists || columns_overlap(column, now->column)))
            return true;
    }
    return false;
}

static bool has_code(const dw_findings *findings, const char *code, dw_severity least)
{
    for (size_t i = 0; i < findings->list.count; i++)
        if (findings->list.items[i].severity >= least &&
            strcmp(findings->list.items[i].code, code) == 0)
            return true;
    return false;
}

/* A lost file has its own error, and no rows that a type could be wrong for. */
static bool every_file_fits(const replay *work, const char *column)
{
    static const dw_rule unread[] = {DW_RULE_FILE_UNCHECKED, DW_RULE_FILE_UNAVAILABLE,
                                     DW_RULE_FILE_UNREADABLE};
    for (size_t i = 0; i < DW_COUNT(unread); i++)
        if (has_code(work->present, dw_rule_describe(unread[i])->code, DW_NOTE))
            return false;
    return !column_has_finding(work, column, DW_WARNING);
}

static bool files_were_named_again(const replay *work, const fault *each, bool as_added)
{
    for (size_t i = 0; i < each->files.count; i++) {
        const path_history *history = work->paths.entries.items[each->files.items[i]].pointer;
        if ((as_added ? history->last_added : history->last_named) <= each->finding->version)
            return false;
    }
    return true;
}

static bool has_live_file_from(const replay *work, int64_t first, int64_t last)
{
    for (size_t i = 0; i < work->live_since.entries.count; i++) {
        int64_t since = work->live_since.entries.items[i].number;
        if (since >= first && since <= last)
            return true;
    }
    return false;
}

/* A commit that takes a bad change back breaks a rule too, but harms only the files written between
 * the two. */
static bool change_is_undone(const replay *work, const fault *each)
{
    return (each->was_undone || !has_live_file_from(work, each->undoes, each->finding->version)) &&
           !column_has_finding(work, each->finding->column, DW_ERROR);
}

/* Readers take bare bytes for a string, but no footer says whether they are text. */
static bool was_binary(const fault *each)
{
    const dw_field *field = NULL;
    dw_error unknown;
    return each->before.metadata && each->finding->column &&
           dw_schema_resolve(each->before.metadata->schema, each->finding->column, &field,
                             &unknown) == DW_OK &&
           field->type.kind == DW_TYPE_BINARY;
}

static bool is_mended(const replay *work, const fault *each)
{
    const dw_finding *finding = each->finding;
    /* Nothing has come after the newest commit, but it may itself be the mending. */
    if (finding->version == dw_snapshot_version(work->newest) && each->undoes < 0)
        return false;
    if (has_code(work->present, finding->code, DW_ERROR))
        return false;
    switch (each->needs) {
    case PROOF_FILES_REPLACED:
        return files_were_named_again(work, each, false);
    case PROOF_ROWS_BACK:
        return files_were_named_again(work, each, true) ||
               !dw_property_bool(dw_snapshot_metadata(work->newest), DW_APPEND_ONLY_PROPERTY,
                                 false);
    case PROOF_CHANGE_UNDONE:
        return change_is_undone(work, each);
    case PROOF_UNDONE_OR_FITTED:
        return change_is_undone(work, each) ||
               (!was_binary(each) && every_file_fits(work, finding->column));
    default:
        return each->needs == PROOF_STATE && !column_has_finding(work, finding->column, DW_ERROR);
    }
}

static void excuse(dw_findings *past, dw_finding *finding)
{
    finding->severity = DW_NOTE;
    finding->message = dw_arena_printf(&past->text, "%s (mended since)", finding->message);
    finding->hint = "Nothing needs doing: the fault does not harm the newest version.";
}

static void excuse_warnings(const replay *work, dw_findings *past)
{
    dw_cleanup(dw_map_free) dw_map errors_left = {0};
    for (size_t i = 0; i < work->faults.count; i++)
        dw_map_put(&errors_left, version_key(&work->faults.items[i].finding->version), NULL)
            ->number += work->faults.items[i].finding->severity == DW_ERROR;
    for (size_t i = 0; i < past->list.count; i++) {
        dw_finding *finding = &past->list.items[i];
        const dw_map_entry *left = dw_map_find(&errors_left, version_key(&finding->version));
        if (finding->severity == DW_WARNING && left && left->number == 0 &&
            dw_rule_of(finding) != DW_RULE_HISTORY_UNREADABLE &&
            !has_code(work->present, finding->code, DW_WARNING))
            excuse(past, finding);
    }
}

static void gather_faults(replay *work, dw_findings *past)
{
    for (size_t i = 0; i < past->list.count; i++) {
        dw_finding *finding = &past->list.items[i];
        if (finding->severity == DW_ERROR && finding->version >= 0)
            *dw_vector_push(&work->faults) =
                (fault){.finding = finding, .needs = proof_for(finding), .undoes = -1};
    }
}

dw_code dw_excuse_mended(const dw_snapshot *newest, const dw_findings *present, dw_findings *past,
                         dw_error *err)
{
    dw_cleanup(replay_free) replay work = {.newest = newest, .present = present};
    gather_faults(&work, past);
    if (work.faults.count == 0)
        return DW_OK;
    dw_code code = follow_faults(&work, err);
    if (code != DW_OK) /* the audit has reported a past that cannot be read */
        return dw_is_fault_of_file(code) ? DW_OK : code;
    for (size_t i = 0; i < work.faults.count; i++)
        if (is_mended(&work, &work.faults.items[i]))
            excuse(past, work.faults.items[i].finding);
    excuse_warnings(&work, past);
    return DW_OK;
}
