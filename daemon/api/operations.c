#include "api/operations.h"

#include "api/reply.h"
#include "dw/audit.h"
#include "dw/folders.h"
#include "dw/text.h"

#include <inttypes.h>

#define MAX_REWRITE_UNITS 1000000
#define MAX_RETAIN_HOURS 1e9

static json_t *member(const json_t *object, const char *key)
{
    json_t *value = json_object_get(object, key);
    return json_is_null(value) ? NULL : value;
}

static bool flag(const dw_request *request, const char *name)
{
    return json_is_true(member(request->arguments, name));
}

/* Leaves *out alone if the argument is absent. */
static dw_code integer_from(const dw_request *request, const char *name, int64_t least,
                            int64_t *out, dw_error *err)
{
    const json_t *value = member(request->arguments, name);
    if (!value)
        return DW_OK;
    if (json_integer_value(value) < least || json_integer_value(value) == INT64_MAX) {
        dw_error_set(err, DW_ERR_BAD_ARGUMENT, "\"%s\" is out of range", name);
        return dw_error_hint(err, "give %" PRId64 " or more", least);
    }
    *out = json_integer_value(value);
    return DW_OK;
}

static dw_code missing(const char *what, const char *example, dw_error *err)
{
    dw_error_set(err, DW_ERR_MISSING_ARGUMENT, "%s", what);
    return dw_error_hint(err, "for example: %s", example);
}

static dw_code run_status(const dw_request *request, dw_outcome *out, dw_error *err)
{
    int64_t version = DW_NEWEST;
    dw_status status = {0};
    DW_TRY(integer_from(request, "version", 0, &version, err));
    if (version != DW_NEWEST && flag(request, "backlog")) {
        dw_error_set(err, DW_ERR_BAD_ARGUMENT, "only the newest version has a backlog");
        return dw_error_hint(err, "leave out the version, or the backlog");
    }
    DW_TRY(dw_table_status(request->table, version, &status, &out->findings, err));
    dw_reply_add_status(request->reply, dw_table_store(request->table), &status);
    dw_definition_free(&status.table);
    if (!flag(request, "backlog"))
        return DW_OK;
    dw_backlog backlog = {0};
    DW_TRY(dw_table_backlog(request->table, &backlog, err));
    json_object_set_new(request->reply, "files_to_rewrite", json_integer(backlog.files));
    json_object_set_new(request->reply, "bytes_to_rewrite", json_integer(backlog.bytes));
    return DW_OK;
}

static dw_code run_audit(const dw_request *request, dw_outcome *out, dw_error *err)
{
    dw_audit_request audit = {.deep = flag(request, "deep")};
    if (request->policy)
        audit.policy = *request->policy;
    DW_TRY(integer_from(request, "since", 0, &audit.since, err));
    return dw_audit(dw_table_store(request->table), &audit, &out->findings, err);
}

/* A Parquet file of which the request holds only the end. */
typedef struct {
    dw_reader reader;
    dw_str tail;
} tail_reader;

/* Bytes before the tail read as zeros: the footer's reader reads ahead, not yet knowing its size.
 */
static dw_code read_tail(dw_reader *reader, int64_t offset, size_t size, void *out, dw_error *err)
{
    dw_str tail = ((tail_reader *)reader)->tail;
    if (offset < 0 || offset > reader->info.size || size > (size_t)(reader->info.size - offset))
        return dw_fail(err, DW_ERR_BAD_ARGUMENT, "the Parquet file is cut short");
    int64_t tail_start = reader->info.size - (int64_t)tail.size;
    size_t absent = offset < tail_start ? (size_t)(tail_start - offset) : 0;
    if (absent > size)
        absent = size;
    memset(out, 0, absent);
    if (size > absent)
        memcpy((char *)out + absent, tail.data + (offset + (int64_t)absent - tail_start),
               size - absent);
    return DW_OK;
}

/* The caller frees *out either way. */
static dw_code read_partition_by(const dw_request *request, const char ***out, size_t *count,
                                 dw_error *err)
{
    const json_t *list = member(request->arguments, "partition_by");
    *count = json_array_size(list);
    *out = dw_alloc(*count + 1, sizeof **out);
    for (size_t i = 0; i < *count; i++)
        if (!((*out)[i] = json_string_value(json_array_get(list, i))))
            return missing("\"partition_by\" holds column names", "[\"day\"]", err);
    return DW_OK;
}

static dw_code run_convert(const dw_request *request, dw_outcome *out, dw_error *err)
{
    dw_cleanup(dw_freep) const char **columns = NULL;
    size_t count = 0;
    DW_TRY(read_partition_by(request, &columns, &count, err));
    dw_convert_request convert = {.partition_columns = columns, .partition_count = count};
    return dw_table_convert(request->table, &request->call, &convert, request->monitor, out, err);
}

static dw_code run_create(const dw_request *request, dw_outcome *out, dw_error *err)
{
    dw_cleanup(dw_freep) const char **columns = NULL;
    size_t count = 0;
    DW_TRY(read_partition_by(request, &columns, &count, err));
    if (request->body.size == 0)
        return missing("create needs a schema or a Parquet file",
                       "{\"type\":\"struct\",\"fields\":[...]}", err);

    dw_create_request create = {
        .partition_columns = columns, .partition_count = count, .enable = flag(request, "enable")};
    create.allowed_files = json_string_value(member(request->arguments, "allowed_files"));
    int64_t file_size = (int64_t)request->body.size;
    DW_TRY(integer_from(request, "file_size", file_size, &file_size, err));
    tail_reader like = {.reader = {.info.size = file_size, .read = read_tail},
                        .tail = request->body};
    dw_cleanup(dw_buf_free) dw_buf schema = {0};
    if (member(request->arguments, "file_size") || dw_str_ends(request->body, "PAR1")) {
        create.like = &like.reader;
        create.like_path = json_string_value(member(request->arguments, "file_path"));
    } else {
        DW_TRY(dw_decode_saved_text(request->body, &schema, err));
        create.schema_json = dw_buf_str(&schema);
    }
    return dw_table_create(request->table, &request->call, &create, out, err);
}

static dw_code run_enable(const dw_request *request, dw_outcome *out, dw_error *err)
{
    return dw_table_enable(request->table, &request->call, out, err);
}

/* Release *out with free(), whatever the code. It borrows from the arguments. */
static dw_code read_changes(const dw_request *request, const char *command, dw_column_type **out,
                            size_t *count, dw_error *err)
{
    static const dw_option keys[] = {{.argument = "column", .kind = DW_OPTION_TEXT},
                                     {.argument = "type", .kind = DW_OPTION_TEXT},
                                     {0}};
    static const char example[] = "{\"changes\":[{\"column\":\"a.b\",\"type\":\"long\"}]}";
    const json_t *list = member(request->arguments, "changes");
    *count = json_array_size(list);
    if (*count == 0) {
        dw_error_set(err, DW_ERR_MISSING_ARGUMENT, "%s needs at least one change", command);
        return dw_error_hint(err, "for example: %s", example);
    }
    dw_column_type *changes = *out = dw_alloc(*count, sizeof *changes);
    for (size_t i = 0; i < *count; i++) {
        const json_t *change = json_array_get(list, i);
        DW_TRY(dw_arguments_check(change, keys, "a change", err));
        changes[i].column = json_string_value(member(change, "column"));
        changes[i].type = json_string_value(member(change, "type"));
        if (!changes[i].column || !changes[i].type)
            return missing("a change needs a column and a type", example, err);
    }
    return DW_OK;
}

static dw_code run_widen(const dw_request *request, dw_outcome *out, dw_error *err)
{
    dw_cleanup(dw_freep) dw_column_type *changes = NULL;
    dw_widen_request widen = {.enable = flag(request, "enable")};
    DW_TRY(read_changes(request, "widen", &changes, &widen.change_count, err));
    widen.changes = changes;
    return dw_table_widen(request->table, &request->call, &widen, out, err);
}

static dw_code run_commit(const dw_request *request, dw_outcome *out, dw_error *err)
{
    dw_commit_request commit = {
        .actions = request->body, .read_version = -1, .verbatim = flag(request, "verbatim")};
    DW_TRY(
        integer_from(request, "read_version", commit.verbatim ? -1 : 0, &commit.read_version, err));
    commit.creates = commit.read_version == -1 && member(request->arguments, "read_version");
    return dw_table_commit(request->table, &request->call, &commit, out, err);
}

static dw_code read_append_file(const json_t *entry, dw_append_file *file, dw_error *err)
{
    static const dw_option keys[] = {{.argument = "path", .kind = DW_OPTION_TEXT},
                                     {.argument = "partition_values", .kind = DW_OPTION_KEY_VALUES},
                                     {0}};
    if (!json_is_string(entry)) {
        DW_TRY(dw_arguments_check(entry, keys, "an entry of \"files\"", err));
        if (member(entry, "partition_values"))
            file->partition = member(entry, "partition_values");
        entry = member(entry, "path");
    }
    file->path = json_string_value(entry);
    if (!file->path || !*file->path)
        return missing("an entry of \"files\" needs a path", "\"day=1/a.parquet\"", err);
    return DW_OK;
}

static dw_code read_txn(const json_t *txn, dw_append_request *append, dw_error *err)
{
    static const dw_option keys[] = {{.argument = "appId", .kind = DW_OPTION_TEXT},
                                     {.argument = "version", .kind = DW_OPTION_INTEGER},
                                     {0}};
    if (!txn)
        return DW_OK;
    DW_TRY(dw_arguments_check(txn, keys, "\"txn\"", err));
    append->txn_app = json_string_value(member(txn, "appId"));
    append->txn_version = json_integer_value(member(txn, "version"));
    if (!append->txn_app || !*append->txn_app || !member(txn, "version"))
        return missing("\"txn\" needs an appId and a version",
                       "{\"appId\":\"loader\",\"version\":17}", err);
    return DW_OK;
}

static dw_code run_append(const dw_request *request, dw_outcome *out, dw_error *err)
{
    const json_t *list = member(request->arguments, "files");
    size_t count = json_array_size(list);
    if (count == 0)
        return missing("append needs at least one file", "{\"files\":[\"a.parquet\"]}", err);
    dw_cleanup(dw_freep) dw_append_file *files = dw_alloc(count, sizeof *files);
    for (size_t i = 0; i < count; i++) {
        files[i].partition = member(request->arguments, "partition_values");
        files[i].source = request->sources ? request->sources[i] : NULL;
        DW_TRY(read_append_file(json_array_get(list, i), &files[i], err));
    }
    dw_append_request append = {.files = files,
                                .file_count = count,
                                .evolve = flag(request, "evolve"),
                                .upcast = flag(request, "upcast"),
                                .cast = flag(request, "cast")};
    DW_TRY(read_txn(member(request->arguments, "txn"), &append, err));
    return dw_table_append_folders(request->table, &request->call, &append, out, err);
}

static dw_code run_prune(const dw_request *request, dw_outcome *out, dw_error *err)
{
    return dw_table_prune(request->table, &request->call, out, err);
}

static dw_code run_repair(const dw_request *request, dw_outcome *out, dw_error *err)
{
    if (flag(request, "missing_files"))
        return dw_table_repair_missing_files(request->table, &request->call, out, err);
    return dw_table_repair(request->table, &request->call, out, err);
}

static dw_code run_checkpoint(const dw_request *request, dw_outcome *out, dw_error *err)
{
    return dw_table_checkpoint(request->table, &request->call, out, err);
}

static dw_code run_rewrite(const dw_request *request, dw_outcome *out, dw_error *err)
{
    return (flag(request, "conform") ? dw_table_conform : dw_table_rewrite)(
        request->table, &request->call, flag(request, "prune"), request->monitor, out, err);
}

/* Lines stay text, so that no number in them is rounded on the way. */
static dw_code reply_with_lines(const dw_request *request, const char *key, dw_str text)
{
    json_t *lines = json_array();
    for (dw_str line; dw_next_line(&text, &line);)
        json_array_append_new(lines, dw_json_text(line));
    json_object_set_new(request->reply, key, lines);
    return DW_OK;
}

static dw_code read_units(const dw_request *request, size_t *out, dw_error *err)
{
    int64_t units = 1;
    DW_TRY(integer_from(request, "units", 1, &units, err));
    *out = (size_t)dw_min(units, MAX_REWRITE_UNITS);
    return DW_OK;
}

static dw_code run_rewrite_plan(const dw_request *request, dw_outcome *out, dw_error *err)
{
    size_t units = 0;
    DW_TRY(read_units(request, &units, err));
    dw_cleanup(dw_buf_free) dw_buf lines = {0};
    DW_TRY(dw_table_rewrite_plan(request->table, units, &lines, err));
    (void)out;
    return reply_with_lines(request, "units", dw_buf_str(&lines));
}

static dw_code run_rewrite_work(const dw_request *request, dw_outcome *out, dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf lines = {0};
    DW_TRY(dw_table_rewrite_work(request->table, request->body, request->monitor, &lines, err));
    (void)out;
    return reply_with_lines(request, "results", dw_buf_str(&lines));
}

static dw_code run_rewrite_finish(const dw_request *request, dw_outcome *out, dw_error *err)
{
    return dw_table_rewrite_finish(request->table, &request->call, request->body,
                                   flag(request, "prune"), out, err);
}

static dw_code run_retype(const dw_request *request, dw_outcome *out, dw_error *err)
{
    dw_cleanup(dw_freep) dw_column_type *changes = NULL;
    dw_retype_request retype = {0};
    DW_TRY(read_changes(request, "retype", &changes, &retype.change_count, err));
    retype.changes = changes;
    return dw_table_retype(request->table, &request->call, &retype, request->monitor, out, err);
}

/* A query holds no objects, so here the changes are words: a column, its type, and so on. */
static dw_code run_retype_plan(const dw_request *request, dw_outcome *out, dw_error *err)
{
    const json_t *words = member(request->arguments, "changes");
    size_t count = (json_array_size(words) + 1) / 2, units = 0;
    dw_cleanup(dw_freep) dw_column_type *changes = dw_alloc(count + 1, sizeof *changes);
    for (size_t i = 0; i < count; i++) {
        changes[i].column = json_string_value(json_array_get(words, 2 * i));
        changes[i].type = json_string_value(json_array_get(words, 2 * i + 1));
        if (!changes[i].column || !changes[i].type)
            return missing("each column needs a type after it", "changes=id&changes=long", err);
    }
    DW_TRY(read_units(request, &units, err));
    const dw_retype_request retype = {.changes = changes, .change_count = count};
    dw_cleanup(dw_buf_free) dw_buf lines = {0};
    DW_TRY(dw_table_retype_plan(request->table, &retype, units, &lines, out, err));
    return reply_with_lines(request, "units", dw_buf_str(&lines));
}

static dw_code run_retype_work(const dw_request *request, dw_outcome *out, dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf lines = {0};
    DW_TRY(dw_table_retype_work(request->table, request->body, request->monitor, &lines, err));
    (void)out;
    return reply_with_lines(request, "results", dw_buf_str(&lines));
}

static dw_code run_retype_finish(const dw_request *request, dw_outcome *out, dw_error *err)
{
    return dw_table_retype_finish(request->table, &request->call, request->body, request->monitor,
                                  out, err);
}

static dw_code run_drop_feature(const dw_request *request, dw_outcome *out, dw_error *err)
{
    dw_drop_request drop = {.truncate_history = flag(request, "truncate_history"), .retain_ms = -1};
    const json_t *retain = member(request->arguments, "retain_hours");
    if (retain) {
        double hours = json_number_value(retain);
        if (!drop.truncate_history || hours < 0 || hours > MAX_RETAIN_HOURS) {
            dw_error_set(err, DW_ERR_BAD_ARGUMENT, "cannot retain history for %g hours", hours);
            return dw_error_hint(err, "a retention is 0 or more, and goes with truncating history");
        }
        drop.retain_ms = (int64_t)(hours * 3600 * 1000);
    }
    return dw_table_drop_feature(request->table, &request->call, &drop, request->monitor, out, err);
}

static dw_code read_retention(const dw_request *request, dw_retention *out, dw_error *err)
{
    const json_t *retain = member(request->arguments, "retain_hours");
    double hours = json_number_value(retain);
    *out = (dw_retention){.retain_ms = -1, .force = flag(request, "force")};
    if (hours < 0 || hours > MAX_RETAIN_HOURS) {
        dw_error_set(err, DW_ERR_BAD_ARGUMENT, "cannot retain files for %g hours", hours);
        return dw_error_hint(err, "a retention is 0 or more");
    }
    if (retain)
        out->retain_ms = (int64_t)(hours * DW_HOUR_MS);
    return DW_OK;
}

static dw_code run_vacuum(const dw_request *request, dw_outcome *out, dw_error *err)
{
    dw_retention retention;
    DW_TRY(read_retention(request, &retention, err));
    return dw_table_vacuum(request->table, &request->call, &retention, request->monitor, out, err);
}

static dw_code run_expire_log(const dw_request *request, dw_outcome *out, dw_error *err)
{
    dw_retention retention;
    DW_TRY(read_retention(request, &retention, err));
    return dw_table_expire_log(request->table, &request->call, &retention, request->monitor, out,
                               err);
}

static dw_code read_target_size(const dw_request *request, int64_t *out, dw_error *err)
{
    const json_t *size = member(request->arguments, "target_size");
    if (!json_is_string(size))
        return integer_from(request, "target_size", 1, out, err);
    if (dw_parse_size((dw_str){json_string_value(size), json_string_length(size)}, out) && *out > 0)
        return DW_OK;
    dw_error_set(err, DW_ERR_BAD_ARGUMENT, "\"%.100s\" is not a size", json_string_value(size));
    return dw_error_hint(err, "give a whole number above 0, such as 128MiB or 1GiB");
}

static dw_code run_compact(const dw_request *request, dw_outcome *out, dw_error *err)
{
    json_t *values = member(request->arguments, "partition"), *value;
    dw_cleanup(dw_freep) dw_property *partition =
        dw_alloc(json_object_size(values) + 1, sizeof *partition);
    dw_compact_request compact = {.partition = partition, .is_routine = request->is_auto_job};
    DW_TRY(read_target_size(request, &compact.target_size, err));
    const char *key;
    json_object_foreach (values, key, value) {
        if (!json_is_string(value) && !json_is_null(value))
            return missing("a partition's value is a string, or null", "{\"day\":\"2024-03-01\"}",
                           err);
        partition[compact.partition_count++] =
            (dw_property){.key = key, .value = json_string_value(value)};
    }
    return dw_table_compact(request->table, &request->call, &compact, request->monitor, out, err);
}

static dw_code run_history(const dw_request *request, dw_outcome *out, dw_error *err)
{
    (void)out;
    int64_t limit = INT64_MAX;
    DW_TRY(integer_from(request, "limit", 1, &limit, err));
    json_t *commits = json_array();
    json_object_set_new(request->reply, "commits", commits);
    DW_TRY(dw_table_history(request->table, limit, commits, err));
    json_object_set_new(request->reply, "version",
                        json_integer(dw_table_summarize(request->table).version));
    return DW_OK;
}

static dw_code run_restore(const dw_request *request, dw_outcome *out, dw_error *err)
{
    int64_t version = -1;
    DW_TRY(integer_from(request, "version", 0, &version, err));
    if (version < 0)
        return missing("restore needs a version", "--version 12, which `history` lists", err);
    return dw_table_restore(request->table, &request->call, version, out, err);
}

/* Text with a NUL in it would be cut short. */
static bool is_plain_text(const json_t *value)
{
    return json_is_string(value) && strlen(json_string_value(value)) == json_string_length(value);
}

static dw_code run_set(const dw_request *request, dw_outcome *out, dw_error *err)
{
    static const char example[] = "{\"properties\":{\"delta.appendOnly\":\"true\"}}";
    json_t *set = member(request->arguments, "properties"), *value;
    const json_t *unset = member(request->arguments, "unset");
    size_t count = 0, total = json_object_size(set) + json_array_size(unset);
    if (total == 0)
        return missing("set needs a property to set or unset", "delta.appendOnly=true", err);

    dw_cleanup(dw_freep) dw_property *properties = dw_alloc(total, sizeof *properties);
    const char *key;
    json_object_foreach (set, key, value) {
        if (!*key || !(is_plain_text(value) || json_is_null(value)))
            return missing("a property has a key, and a string as its value", example, err);
        properties[count++] = (dw_property){.key = key, .value = json_string_value(value)};
    }
    for (size_t i = 0; i < json_array_size(unset); i++) {
        if (!is_plain_text(json_array_get(unset, i)))
            return missing("\"unset\" holds keys", "[\"delta.appendOnly\"]", err);
        properties[count++].key = json_string_value(json_array_get(unset, i));
    }
    dw_set_request changes = {.properties = properties,
                              .property_count = count,
                              .raise_protocol = flag(request, "raise_protocol")};
    return dw_table_set(request->table, &request->call, &changes, out, err);
}

/* In the order of dw_severity, and of dw_evolve_policy. */
static const char *const severities[] = {"note", "warning", "error", "never", NULL};
static const char *const evolve_policies[] = {"same_family", "never", "always", NULL};

// clang-format off
#define OPTIONS(...) .options = (const dw_option[]){__VA_ARGS__, {0}}
#define FLAG(name_, ...) {.name = (name_), .kind = DW_OPTION_FLAG, __VA_ARGS__}
#define VALUE(name_, kind_, placeholder_, ...) \
    {.name = (name_), .kind = DW_OPTION_##kind_, .placeholder = (placeholder_), __VA_ARGS__}
#define ONE_TABLE .operands = "TABLE", .fewest = 1, .most = 1

/* Options that mean the same to several commands. */
#define DRY_RUN FLAG("dry-run", .argument = "dry_run", \
    .help = "say what would happen, and write nothing")
#define ENABLE FLAG("enable", .argument = "enable", \
    .help = "turn type widening on in the same commit")
#define CONSTRAINTS_ENFORCED FLAG("constraints-enforced", .argument = "constraints_enforced", \
    .help = "state that the rows obey the table's SQL rules")
#define IDEMPOTENCY_KEY VALUE("idempotency-key", TEXT, "KEY", \
    .help = "do nothing if a recent commit had this key")
#define RULES VALUE("rules", LIST, "NAME,...", .excludes = {"server"}, \
    .help = "rule sets that a type change must also satisfy")
#define READERS VALUE("readers", LIST, "NAME,...", .excludes = {"server"}, \
    .help = "who must keep reading, such as delta-rs or duckdb")
#define CHANGES {.argument = "changes", .kind = DW_OPTION_COLUMN_TYPES, .takes_words = true}
#define STEPS \
    FLAG("plan", .excludes = {"work", "finish"}, \
        .help = "print units of work, one a line, and write nothing"), \
    VALUE("units", INTEGER, "N", .needs = "plan", .help = "plan at most this many units"), \
    VALUE("work", FILE, "FILE", .excludes = {"finish", "dry-run", "server"}, \
        .help = "write these units' files, and print results"), \
    VALUE("finish", FILE, "FILE", .help = "check these results, and commit them")
#define RETENTION VALUE("retain", NUMBER, "HOURS", .argument = "retain_hours", \
        .help = "keep this much history (default: the table's retention)"), \
    FLAG("force", .argument = "force", .help = "allow a retention shorter than the table's")
#define CONFIG(...) VALUE("config", FILE, "FILE", \
    .help = "take tables and policy from a configuration", __VA_ARGS__)

const dw_operation dw_operations[] = {
    {.name = "serve", .operands = "[TABLE...]", .most = SIZE_MAX,
     OPTIONS(CONFIG(),
        FLAG("check", .help = "do not serve; check that this user can read and write every table"),
        VALUE("listen", TEXT, "ADDRESS", .help = "HOST:PORT or unix:PATH (default 127.0.0.1:7474)"),
        FLAG("private", .excludes = {"config", "listen", "check"},
            .help = "serve only the parent process, for Python's open()"),
        DRY_RUN),
     .summary = "Run the daemon",
     .details = "Checks the commits that it is sent over HTTP, and watches what other writers "
        "commit. A TABLE is named after its last folder. To serve a whole lake, list its folder "
        "under `roots` in a configuration. With --dry-run every write is a dry run. With --json "
        "the daemon's messages are JSON.",
     .examples = {"serve /srv/lake/orders", "serve --config /etc/deltawarden/deltawarden.yaml"}},

    {.name = "tables", .operands = "[PREFIX...] --server URL", .most = SIZE_MAX,
     .asks_daemon = true, .options = &(const dw_option){0},
     .summary = "List a daemon's tables, with their health",
     .details = "Shows the daemon's own problems first, such as a root that it cannot read. A "
        "PREFIX keeps the tables whose names start with it. It exits 0 whatever their health.",
     .examples = {"tables --server http://127.0.0.1:7474",
        "tables sales/ --server unix:/run/deltawarden.sock --json"}},

    {.name = "jobs", .operands = "[PREFIX...] --server URL", .most = SIZE_MAX, .asks_daemon = true,
     OPTIONS(VALUE("cancel", TEXT, "ID", .help = "stop this job, keeping what it has committed")),
     .summary = "List a daemon's jobs, or cancel one",
     .details = "Lists running and recent jobs, oldest first, with their progress or the reason "
        "why they failed. A PREFIX keeps the jobs on tables whose names start with it.",
     .examples = {"jobs --server http://127.0.0.1:7474"}},

    {.name = "findings", .operands = "[TABLE...] --server URL", .most = SIZE_MAX,
     .asks_daemon = true,
     OPTIONS(FLAG("dismiss", .help = "forget these tables' findings on past events")),
     .summary = "Show what a daemon has found wrong",
     .details = "Without a TABLE it covers every table that is not healthy, grouped by code. It "
        "reads no table, and exits 0 whatever it shows; audit checks tables anew.",
     .examples = {"findings --server http://127.0.0.1:7474",
        "findings orders --dismiss --server http://127.0.0.1:7474"}},

    {.name = "status", ONE_TABLE,
     .run = run_status, .role = DW_ROLE_READ, .method = "GET", .route = "",
     OPTIONS(VALUE("version", INTEGER, "N", .argument = "version",
        .help = "show this version, not the newest"),
        FLAG("backlog", .argument = "backlog", .excludes = {"version"},
            .help = "count the files that await a rewrite, however many")),
     .summary = "Show a table's version, protocol, columns and type history",
     .details = "Columns are spelled as widen takes them. If the table has type history and at "
        "most 1000 files, their footers are read to count those that await a rewrite.",
     .examples = {"status /srv/lake/orders", "status s3://lake/orders --version 12 --json"}},

    {.name = "history", ONE_TABLE,
     .run = run_history, .role = DW_ROLE_READ, .method = "GET", .route = "/history",
     OPTIONS(VALUE("limit", INTEGER, "N", .argument = "limit", .help = "show the last N commits")),
     .summary = "Show who committed what, and when",
     .details = "Lists the commits that are still in the log, newest first, with their changes of "
        "type.",
     .examples = {"history orders --limit 20"}},

    {.name = "audit", .operands = "TABLE...", .most = SIZE_MAX,
     .run = run_audit, .role = DW_ROLE_READ, .method = "GET", .route = "/audit",
     OPTIONS(CONFIG(.excludes = {"server"}),
        FLAG("deep", .argument = "deep", .help = "also read the footers of live files"),
        FLAG("recursive", .help = "audit every table under each folder or prefix"),
        VALUE("since", INTEGER, "N", .argument = "since", .help = "start at this version"),
        VALUE("fail-on", TEXT, "SEVERITY", .choices = severities,
            .help = "exit 1 on error (default), warning, note or never"),
        VALUE("ignore", LIST, "CODE,...", .help = "leave out findings with these codes"),
        VALUE("junit", FILE, "FILE", .help = "also write a JUnit XML report"),
        RULES, READERS),
     .summary = "Find what is wrong with tables, or with a whole lake",
     .details = "Checks each table's commits and present state, and never writes. Only --deep "
        "notices a lost data file. An unreadable table does not end the run, but makes it "
        "exit 4. With --server and --recursive, a TABLE is a prefix of names, and none means all.",
     .examples = {"audit /srv/lake/orders --deep",
        "audit s3://lake --recursive --fail-on warning --junit audit.xml"}},

    {.name = "create", .operands = "TABLE (--schema COLUMNS | --like FILE)", .fewest = 1, .most = 1,
     .run = run_create, .role = DW_ROLE_ADMIN, .method = "POST", .route = "/create",
     .takes_body = true, .creates_table = true,
     OPTIONS(
        VALUE("schema", FILE, "COLUMNS", .excludes = {"like"},
            .help = "as in SQL, or a file with those or a Delta schema"),
        VALUE("like", FILE, "FILE", .help = "take the schema of a Parquet file"),
        VALUE("partition-by", LIST, "COLUMN[:TYPE],...", .argument = "partition_by",
            .help = "the partition columns"),
        {.argument = "file_path", .kind = DW_OPTION_TEXT},
        {.argument = "allowed_files", .kind = DW_OPTION_TEXT},
        ENABLE, {.argument = "file_size", .kind = DW_OPTION_INTEGER}, READERS, DRY_RUN),
     .summary = "Create an empty table",
     .details = "Writes version 0. It never replaces a table. With --like, the file's key=value "
        "folders become partition columns. For --schema, - is standard input.",
     .examples = {"create orders --like first.parquet --enable",
        "create events --schema events.json --partition-by day",
        "create tags --schema 'id BIGINT NOT NULL, tags ARRAY<STRING>'"}},

    {.name = "convert", .operands = "FOLDER", .fewest = 1, .most = 1, .is_job = true,
     .run = run_convert, .role = DW_ROLE_ADMIN, .method = "POST", .route = "/convert",
     .creates_table = true,
     OPTIONS(
        VALUE("partition-by", LIST, "COLUMN[:TYPE],...", .argument = "partition_by",
            .help = "the types of key=value folders"),
        READERS, DRY_RUN),
     .summary = "Make a table of a folder of Parquet files",
     .details = "Commits them all as version 0, and deletes nothing. Each column gets the least "
        "type that holds every file's, and key=value folders become partition columns. A file is "
        "copied only if it has other types, or if some reader would misread it.",
     .examples = {"convert /srv/lake/events --dry-run",
        "convert s3://lake/events --partition-by day:date"}},

    {.name = "enable", ONE_TABLE, OPTIONS(READERS, DRY_RUN),
     .run = run_enable, .role = DW_ROLE_ADMIN, .method = "POST", .route = "/enable",
     .summary = "Turn type widening on",
     .details = "Sets protocol (3,7), the feature and the property, and says which clients that "
        "locks out.",
     .examples = {"enable orders --dry-run"}},

    {.name = "set", .operands = "TABLE [KEY=VALUE...]", .fewest = 1, .most = SIZE_MAX,
     .run = run_set, .role = DW_ROLE_ADMIN, .method = "POST", .route = "/set",
     OPTIONS({.argument = "properties", .kind = DW_OPTION_KEY_VALUES, .takes_words = true,
            .placeholder = "KEY=VALUE"},
        VALUE("unset", LIST, "KEY,...", .argument = "unset", .help = "remove these properties"),
        FLAG("raise-protocol", .argument = "raise_protocol",
            .help = "add the table features that the properties need"),
        CONSTRAINTS_ENFORCED, DRY_RUN),
     .summary = "Change or remove table properties",
     .details = "All the changes go into one commit. The protocol stays as it is, unless "
        "--raise-protocol is given.",
     .examples = {"set orders 'delta.logRetentionDuration=interval 60 days'",
        "set orders --unset delta.constraints.positive"}},

    {.name = "widen",
     .operands = "TABLE COLUMN TYPE [COLUMN TYPE...]", .fewest = 3, .most = SIZE_MAX,
     .run = run_widen, .role = DW_ROLE_ADMIN, .method = "POST", .route = "/widen",
     OPTIONS(CHANGES, ENABLE, RULES, READERS, DRY_RUN),
     .summary = "Widen columns, without moving data",
     .details = "COLUMN is spelled as in Spark SQL: a.b, m.key, m.value, arr.element.x, or with "
        "backticks. TYPE is spelled as in the log or in SQL. All the changes go into one commit.",
     .examples = {"widen orders id long --enable --dry-run",
        "widen orders items.element.price 'decimal(12,2)' qty BIGINT"}},

    {.name = "retype", .is_job = true, .after_job = DW_AFTER_JOB_RECOUNT_BACKLOG,
     .operands = "TABLE COLUMN TYPE [COLUMN TYPE...]", .fewest = 1, .most = SIZE_MAX,
     .run = run_retype, .role = DW_ROLE_ADMIN, .method = "POST", .route = "/retype",
     OPTIONS(CHANGES, STEPS, RULES, READERS, DRY_RUN),
     .sizes = {"rewritten_bytes", "written_bytes"},
     .summary = "Change columns' types by converting the files, and lock nobody out",
     .details = "Writes converted copies while other writers carry on, and swaps them and the "
        "schema in one commit. One value that does not convert exactly refuses the change. It can "
        "be stopped and run again. COLUMN and TYPE are spelled as for widen, and are left out with "
        "--work and --finish.",
     .examples = {"retype orders amount double --dry-run", "retype orders id long zip string",
        "retype orders id long --plan --units 64 > units", "retype orders --finish results"}},

    {.name = "retype-plan",
     OPTIONS({.argument = "changes", .kind = DW_OPTION_LIST, .takes_words = true},
        VALUE("units", INTEGER, "N", .argument = "units")),
     .run = run_retype_plan, .role = DW_ROLE_READ, .method = "GET", .route = "/retype/plan"},

    {.name = "retype-work", .options = &(const dw_option){0}, .takes_body = true,
     .run = run_retype_work, .role = DW_ROLE_ADMIN},

    {.name = "retype-finish", OPTIONS(DRY_RUN), .takes_body = true,
     .run = run_retype_finish, .role = DW_ROLE_ADMIN, .method = "POST", .route = "/retype/finish"},

    /* The core holds the roles `append` and `evolve` to what each may commit. */
    {.name = "commit", .operands = "TABLE FILE", .fewest = 2, .most = 2, .takes_body = true,
     .run = run_commit, .role = DW_ROLE_APPEND, .method = "POST", .route = "/commits",
     OPTIONS(
        VALUE("read-version", INTEGER, "N", .argument = "read_version",
            .help = "the version that you read (default: the newest)"),
        FLAG("verbatim", .argument = "verbatim",
            .help = "write exactly these bytes as the next version"),
        IDEMPOTENCY_KEY, CONSTRAINTS_ENFORCED, RULES, READERS, DRY_RUN),
     .summary = "Commit Delta actions through the gate",
     .details = "FILE, or - for standard input, holds the actions: one JSON object a line, "
        "pretty-printed, or in an array. Type history and commitInfo are completed, unless "
        "--verbatim is given.",
     .examples = {"commit orders actions.json --read-version 41"}},

    {.name = "append", .operands = "TABLE FILE_OR_FOLDER...", .fewest = 2, .most = SIZE_MAX,
     .run = run_append, .role = DW_ROLE_APPEND, .method = "POST", .route = "/append",
     OPTIONS({.argument = "files", .kind = DW_OPTION_LIST},
        FLAG("evolve", .argument = "evolve", .help = "widen and add columns to fit the files"),
        FLAG("upcast", .argument = "upcast",
            .help = "commit a widened copy of a file that is too narrow"),
        FLAG("cast", .argument = "cast",
            .help = "convert a file to the table's types, if every value converts"),
        VALUE("txn", TXN, "APP:N", .argument = "txn",
            .help = "do nothing if APP has committed N or later"),
        VALUE("partition", KEY_VALUES, "COLUMN=VALUE", .argument = "partition_values",
            .help = "a partition value, instead of key=value folders"),
        IDEMPOTENCY_KEY, CONSTRAINTS_ENFORCED,
        VALUE("policy-evolve", TEXT, "POLICY", .choices = evolve_policies, .needs = "evolve",
            .excludes = {"server"}, .help = "never, same_family (default) or always"),
        RULES, READERS, DRY_RUN),
     .summary = "Append Parquet files in one commit",
     .details = "A FILE is looked for in the current folder, and then in the table. One outside "
        "the table is copied in. A FOLDER stands for the Parquet files below it. Statistics come "
        "from the footers.",
     .examples = {"append orders batch-17.parquet --evolve --txn loader:17",
        "append events late.parquet --partition day=2025-03-01"}},

    {.name = "rewrite", ONE_TABLE, .is_job = true, .after_job = DW_AFTER_JOB_RECOUNT_BACKLOG,
     .run = run_rewrite, .role = DW_ROLE_ADMIN, .method = "POST", .route = "/rewrite",
     OPTIONS(
        FLAG("prune", .argument = "prune", .excludes = {"plan", "work"},
            .help = "then remove the type history"),
        FLAG("conform", .argument = "conform", .excludes = {"plan", "work", "finish"},
            .help = "also rewrite the files that some reader cannot take"),
        STEPS, DRY_RUN),
     .sizes = {"rewritten_bytes", "written_bytes", "remaining_bytes"},
     .summary = "Rewrite the files that still have a narrower type",
     .details = "Commits in batches, so it can be stopped and run again. To spread the work over "
        "machines, use --plan, then --work on each, then --finish. Their FILE may be - for "
        "standard input.",
     .examples = {"rewrite orders --prune", "rewrite orders --plan --units 64 > units",
        "rewrite orders --work units > results", "rewrite orders --finish results --prune"}},

    {.name = "rewrite-plan", OPTIONS(VALUE("units", INTEGER, "N", .argument = "units")),
     .run = run_rewrite_plan, .role = DW_ROLE_READ, .method = "GET", .route = "/rewrite/plan"},

    {.name = "rewrite-work", .options = &(const dw_option){0}, .takes_body = true,
     .run = run_rewrite_work, .role = DW_ROLE_ADMIN},

    {.name = "rewrite-finish", OPTIONS(FLAG("prune", .argument = "prune"), DRY_RUN),
     .run = run_rewrite_finish, .role = DW_ROLE_ADMIN, .method = "POST", .route = "/rewrite/finish",
     .takes_body = true},

    {.name = "prune", ONE_TABLE, OPTIONS(DRY_RUN),
     .run = run_prune, .role = DW_ROLE_ADMIN, .method = "POST", .route = "/prune",
     .sizes = {"remaining_bytes"},
     .summary = "Remove type history that no live file needs",
     .details = "Decides by the files' footers. If it can remove nothing, it exits 1 and says "
        "what remains.",
     .examples = {"prune orders"}},

    {.name = "repair", ONE_TABLE,
     OPTIONS(FLAG("missing-files", .argument = "missing_files",
        .help = "also give up the live files that are gone from the store"), DRY_RUN),
     .run = run_repair, .role = DW_ROLE_ADMIN, .method = "POST", .route = "/repair",
     .summary = "Mend what another writer's widening left behind",
     .details = "Corrects float bounds that hide rows, and partition values that other readers "
        "cannot parse. It moves no data.",
     .examples = {"repair orders --dry-run", "repair orders --missing-files --dry-run"}},

    {.name = "restore", .operands = "TABLE --version N", .fewest = 1, .most = 1,
     .run = run_restore, .role = DW_ROLE_ADMIN, .method = "POST", .route = "/restore",
     OPTIONS(VALUE("version", INTEGER, "N", .argument = "version",
        .help = "the version to go back to"), IDEMPOTENCY_KEY, DRY_RUN),
     .summary = "Bring back an earlier version's rows, schema and properties",
     .details = "Adds one commit, so the later versions stay in the history. It refuses if a file "
        "of that version is gone.",
     .examples = {"restore orders --version 41 --dry-run"}},

    {.name = "compact", .alias = "optimize", ONE_TABLE,
     .is_job = true, .after_job = DW_AFTER_JOB_RECOUNT_BACKLOG,
     .run = run_compact, .role = DW_ROLE_ADMIN, .method = "POST", .route = "/compact",
     OPTIONS(VALUE("target-size", SIZE, "SIZE", .argument = "target_size",
            .help = "of new files (default: the table's, or 128MiB)"),
        VALUE("partition", KEY_VALUES, "COLUMN=VALUE", .argument = "partition",
            .help = "only the files of this partition"),
        DRY_RUN),
     .sizes = {"rewritten_bytes", "written_bytes"},
     .summary = "Merge small files into large ones",
     .details = "No row changes. It also applies deletion vectors, and gives narrow files the "
        "table's types. It commits in batches beside other writers, so it can be stopped and run "
        "again. The old files stay on disk until a vacuum.",
     .examples = {"compact orders --dry-run",
        "compact orders --target-size 256MiB --partition day=2024-03-01"}},

    {.name = "vacuum", ONE_TABLE, OPTIONS(RETENTION, DRY_RUN), .is_job = true,
     .run = run_vacuum, .role = DW_ROLE_ADMIN, .method = "POST", .route = "/vacuum",
     .sizes = {"deleted_bytes"},
     .summary = "Delete the files that no retained version needs",
     .details = "The retention is delta.deletedFileRetentionDuration, or a week. Any older file in "
        "the table's folder that the log does not need is deleted, except for hidden names, links "
        "and other tables. A dry run lists them.",
     .examples = {"vacuum orders --dry-run", "vacuum orders --retain 24 --force"}},

    {.name = "expire-log", ONE_TABLE, OPTIONS(RETENTION, DRY_RUN), .is_job = true,
     .run = run_expire_log, .role = DW_ROLE_ADMIN, .method = "POST", .route = "/expire-log",
     .sizes = {"deleted_log_bytes"},
     .summary = "Delete the log files that are past their retention",
     .details = "The retention is delta.logRetentionDuration, or 30 days. The log is cut at the "
        "newest checkpoint that is older than that. A dry run lists the files.",
     .examples = {"expire-log orders --dry-run"}},

    {.name = "checkpoint", ONE_TABLE, OPTIONS(DRY_RUN),
     .run = run_checkpoint, .role = DW_ROLE_ADMIN, .method = "POST", .route = "/checkpoint",
     .sizes = {"checkpoint_bytes"},
     .summary = "Write a checkpoint",
     .details = "Writes the kind that the table's features call for. Other commands do this by "
        "themselves at the table's checkpoint interval.",
     .examples = {"checkpoint orders"}},

    {.name = "drop-feature", ONE_TABLE, .is_job = true, .after_job = DW_AFTER_JOB_RECOUNT_BACKLOG,
     .run = run_drop_feature, .role = DW_ROLE_ADMIN, .method = "POST", .route = "/drop-feature",
     OPTIONS(
        FLAG("truncate-history", .argument = "truncate_history",
            .help = "delete old log files, so that no feature is left"),
        VALUE("retain", NUMBER, "HOURS", .argument = "retain_hours", .needs = "truncate-history",
            .help = "keep log files younger than this (default 24)"),
        DRY_RUN),
     .sizes = {"rewritten_bytes", "written_bytes", "remaining_bytes", "deleted_log_bytes"},
     .summary = "Make the table readable by clients that lack type widening",
     .details = "Turns the property off, rewrites, prunes and lowers the protocol. It can be "
        "stopped and run again.",
     .examples = {"drop-feature orders",
        "drop-feature orders --truncate-history --retain 48 --dry-run"}},

    {.name = "types", .options = &(const dw_option){0}, .fewest = 1, .most = SIZE_MAX,
     .operands = "(cast FROM TO | common TYPE... | result OPERATOR TYPE TYPE)",
     .summary = "Compare how Delta, Iceberg, Spark and others convert types",
     .details = "Prints a row for each rule set, and exits 0 whatever the answer. OPERATOR is one "
        "of + - * / % div = <; a comparison answers the type that both sides are compared as.",
     .examples = {"types cast long double", "types common int float 'decimal(9,2)'",
        "types result '*' 'decimal(20,4)' long"}},

    {.name = "check-config", .operands = "FILE", .fewest = 1, .most = 1,
     OPTIONS(FLAG("skip-credentials",
        .help = "do not open the token, TLS and secret files that it names")),
     .summary = "Validate a configuration",
     .details = "Reports every error with its line. It touches no table and no socket.",
     .examples = {"check-config /etc/deltawarden/deltawarden.yaml"}},

    {.name = "reload", .operands = "FOLDER", .fewest = 1, .most = 1,
     .options = &(const dw_option){0},
     .summary = "Make a daemon read its configuration again",
     .details = "Fails, with the daemon's reason, if the daemon kept its old configuration. FOLDER "
        "is the daemon's RUNTIME_DIRECTORY. `systemctl reload` runs this.",
     .examples = {"reload /run/deltawarden"}},

    {0},
};
// clang-format on

const dw_operation *dw_operation_find(const char *name)
{
    for (const dw_operation *operation = dw_operations; operation->name; operation++)
        if (strcmp(operation->name, name) == 0)
            return operation;
    return NULL;
}

dw_code dw_operation_check(const dw_operation *operation, const json_t *arguments, dw_error *err)
{
    return dw_arguments_check(arguments, operation->options, operation->name, err);
}

dw_code dw_operation_run(const dw_operation *operation, const dw_request *request, json_t **reply)
{
    dw_cleanup(dw_outcome_free) dw_outcome outcome = {0};
    dw_error err = {0};
    dw_json_auto *answer = json_object();
    dw_request checked = *request;
    checked.reply = answer;
    checked.call.dry_run |= flag(request, "dry_run");
    checked.call.constraints_enforced |= flag(request, "constraints_enforced");

    dw_code code = dw_operation_check(operation, request->arguments, &err);
    if (code == DW_OK)
        code = operation->run(&checked, &outcome, &err);
    if (code != DW_OK) {
        err.code = code;
        *reply = dw_problem(&err, &outcome.findings);
        return code;
    }
    if (outcome.is_set)
        dw_reply_add_outcome(answer, &outcome);
    json_object_set_new(answer, "findings", dw_findings_to_json(&outcome.findings));
    *reply = json_incref(answer);
    return DW_OK;
}

dw_code dw_checkpoint_if_due(dw_table *table, int64_t *version, dw_error *err)
{
    *version = -1;
    if (!dw_table_summarize(table).checkpoint_due)
        return DW_OK;
    dw_cleanup(dw_outcome_free) dw_outcome outcome = {0};
    DW_TRY(dw_table_checkpoint(table, &(dw_call){0}, &outcome, err));
    *version = outcome.version;
    return DW_OK;
}
