/* A table's status and a write's reply, for people: a label, and beside it one or more lines. */
#include "cli/commands.h"
#include "dw/schema.h"
#include "dw/text.h"

#include <stdio.h>

enum {
    VALUE_COLUMN = 22,
    WIDEST_ALIGNED_NAME = 48,
};

/* Only the first of a label's lines shows it. */
static void begin_line(dw_screen *screen, const char *label, size_t line)
{
    if (line == 0)
        dw_say(screen, DW_DIM, "  %s", label);
    dw_pad_to(screen, VALUE_COLUMN);
}

static size_t wider(size_t width, const char *name)
{
    size_t own = dw_printed_width(name);
    return own > width && own <= WIDEST_ALIGNED_NAME ? own : width;
}

static void say_value(dw_screen *screen, const json_t *value)
{
    dw_cleanup(dw_freep) char *literal = json_dumps(value, JSON_ENCODE_ANY);
    const char *text = json_is_boolean(value) ? (json_is_true(value) ? "yes" : "no") : literal;
    if (value)
        dw_say(screen, DW_PLAIN, "%s", json_is_string(value) ? json_string_value(value) : text);
}

static void show_value(dw_screen *screen, const char *label, const json_t *value)
{
    bool is_list = json_is_array(value);
    size_t lines = is_list ? json_array_size(value) : value && !json_is_null(value);
    for (size_t i = 0; i < lines; i++) {
        begin_line(screen, label, i);
        say_value(screen, is_list ? json_array_get(value, i) : value);
        dw_end_line(screen);
    }
}

/* Lists only the writer features, which include every reader feature. */
static void say_protocol(dw_screen *screen, const json_t *protocol)
{
    dw_say(screen, DW_PLAIN, "(%lld,%lld)", dw_integer_at(protocol, "minReaderVersion"),
           dw_integer_at(protocol, "minWriterVersion"));
    const json_t *features = json_object_get(protocol, "writerFeatures");
    for (size_t i = 0; i < json_array_size(features); i++) {
        dw_say(screen, DW_PLAIN, i ? ", " : " ");
        say_value(screen, json_array_get(features, i));
    }
}

/* Takes both `schema_changes` and `type_changes`. */
static void show_changes(dw_screen *screen, const char *label, const json_t *changes)
{
    size_t width = 0;
    for (size_t i = 0; i < json_array_size(changes); i++)
        width = wider(width, dw_text_at(json_array_get(changes, i), "column"));
    for (size_t i = 0; i < json_array_size(changes); i++) {
        const json_t *change = json_array_get(changes, i);
        const json_t *from = json_object_get(change, "from"), *to = json_object_get(change, "to");
        const char *kind = dw_text_at(change, "change");
        bool has_from = from && !json_is_null(from), has_to = to && !json_is_null(to);
        begin_line(screen, label, i);
        dw_say(screen, DW_PLAIN, "%s", dw_text_at(change, "column"));
        dw_pad_to(screen, VALUE_COLUMN + width + 2);
        if (*kind && strcmp(kind, "retyped") != 0)
            dw_say(screen, DW_PLAIN, "%s%s", kind, has_from || has_to ? ": " : "");
        say_value(screen, has_from ? from : NULL);
        dw_say(screen, DW_PLAIN, "%s", has_from && has_to ? " -> " : "");
        say_value(screen, has_to ? to : NULL);
        dw_end_line(screen);
    }
}

static void show_columns(dw_screen *screen, const json_t *schema_json)
{
    dw_cleanup(dw_buf_free) dw_buf json = {0};
    dw_cleanup(dw_schema_freep) dw_schema *schema = NULL;
    dw_error err;
    if (!json_is_object(schema_json))
        return;
    dw_json_dump(&json, schema_json);
    if (dw_schema_parse(dw_buf_str(&json), &schema, &err) != DW_OK)
        return show_value(screen, "schema", schema_json);

    dw_cleanup(dw_arena_free) dw_arena paths = {0};
    size_t count = dw_schema_field_count(schema), width = 0;
    for (size_t i = 0; i < count; i++)
        width = wider(width, dw_field_path(dw_schema_field(schema, i), &paths));
    for (size_t i = 0; i < count; i++) {
        static const char *const nested[] = {"struct", "array", "map"};
        const dw_field *field = dw_schema_field(schema, i);
        begin_line(screen, "columns", i);
        dw_say(screen, DW_PLAIN, "%s", dw_field_path(field, &paths));
        dw_pad_to(screen, VALUE_COLUMN + width + 2);
        dw_say(screen, DW_CYAN, "%s",
               dw_type_is_nested(&field->type) ? nested[field->type.kind - DW_TYPE_STRUCT]
                                               : dw_type_name(&field->type).text);
        if (!field->nullable && field->role != DW_FIELD_KEY)
            dw_say(screen, DW_DIM, " not null");
        dw_end_line(screen);
    }
}

static void show_properties(dw_screen *screen, json_t *properties)
{
    const char *key;
    json_t *value;
    size_t line = 0;
    json_object_foreach (properties, key, value) {
        begin_line(screen, "properties", line++);
        dw_say(screen, DW_PLAIN, "%s = ", key);
        say_value(screen, value);
        dw_end_line(screen);
    }
}

static void show_backlog(dw_screen *screen, const json_t *reply)
{
    long long files = dw_integer_at(reply, "files_to_rewrite");
    if (json_array_size(json_object_get(reply, "type_changes")) == 0)
        return;
    begin_line(screen, "to rewrite", 0);
    if (!json_object_get(reply, "files_to_rewrite"))
        dw_say(screen, DW_DIM, "not counted; --backlog reads the files' footers to tell");
    else if (files == 0)
        dw_say(screen, DW_PLAIN, "no files");
    else
        dw_say(screen, DW_YELLOW, "%lld file%s (%s) with an older type", files, dw_plural(files),
               dw_format_size(dw_integer_at(reply, "bytes_to_rewrite")).text);
    dw_end_line(screen);
}

void dw_show_status(dw_screen *screen, const dw_invocation *in, const json_t *reply)
{
    dw_say(screen, DW_BOLD, "%s", dw_text_at(reply, "location"));
    dw_end_line(screen);
    show_value(screen, "id", json_object_get(reply, "id"));
    show_value(screen, "version", json_object_get(reply, "version"));
    begin_line(screen, "files", 0);
    dw_say(screen, DW_PLAIN, "%lld (%s)", dw_integer_at(reply, "num_files"),
           dw_format_size(dw_integer_at(reply, "size_bytes")).text);
    dw_end_line(screen);
    begin_line(screen, "protocol", 0);
    say_protocol(screen, json_object_get(reply, "protocol"));
    dw_end_line(screen);
    show_properties(screen, json_object_get(reply, "configuration"));
    show_columns(screen, json_object_get(reply, "schema"));
    show_value(screen, "partitioned by", json_object_get(reply, "partition_columns"));
    show_changes(screen, "type history", json_object_get(reply, "type_changes"));
    if (!dw_option_value(in, "version"))
        show_backlog(screen, reply);
    dw_show_findings(screen, json_object_get(reply, "findings"));
}

static void show_commit(dw_screen *screen, const json_t *commit, int version_width)
{
    dw_say(screen, DW_BOLD, "%*lld", version_width, dw_integer_at(commit, "version"));
    dw_say(screen, DW_PLAIN, "  ");
    dw_say_time(screen, dw_integer_at(commit, "timestamp_ms"));
    dw_say(screen, DW_PLAIN, "  ");
    size_t column = screen->column;
    dw_say(screen, DW_PLAIN, "%s", dw_text_at(commit, "operation"));
    dw_pad_to(screen, column + strlen("UNSET TBLPROPERTIES "));
    dw_say(screen, DW_PLAIN, "+%lld -%lld files", dw_integer_at(commit, "added_files"),
           dw_integer_at(commit, "removed_files"));
    const char *user = dw_text_at(commit, "user");
    dw_say(screen, DW_DIM, "  %s", *user ? user : dw_text_at(commit, "engine"));
    dw_end_line(screen);
    show_changes(screen, "", json_object_get(commit, "type_changes"));
}

void dw_show_history(dw_screen *screen, const dw_invocation *in, const json_t *reply)
{
    (void)in;
    const json_t *commits = json_object_get(reply, "commits");
    int width = snprintf(NULL, 0, "%lld", dw_integer_at(reply, "version"));
    for (size_t i = 0; i < json_array_size(commits); i++)
        show_commit(screen, json_array_get(commits, i), width);
}

static void show_verdict(dw_screen *screen, const json_t *reply)
{
    long long version = dw_integer_at(reply, "version");
    if (json_is_true(json_object_get(reply, "duplicate")))
        dw_say(screen, DW_GREEN, "Already committed; nothing was added (version %lld).", version);
    else if (json_is_true(json_object_get(reply, "dry_run")))
        dw_say(screen, DW_YELLOW, "Dry run: accepted, and nothing was written.");
    else if (json_is_true(json_object_get(reply, "committed")))
        dw_say(screen, DW_GREEN, "Committed version %lld.", version);
    else if (json_is_true(json_object_get(reply, "checkpoint_written")))
        dw_say(screen, DW_GREEN, "Wrote a checkpoint at version %lld.", version);
    else if (dw_integer_at(reply, "deleted_log_files") > 0)
        dw_say(screen, DW_GREEN, "Deleted old log files; the table is at version %lld.", version);
    else
        dw_say(screen, DW_GREEN, "Nothing to do; the table is at version %lld.", version);
    dw_end_line(screen);
}

static void show_protocol_change(dw_screen *screen, const json_t *change)
{
    const json_t *from = json_object_get(change, "from");
    begin_line(screen, "protocol", 0);
    if (json_is_object(from)) {
        say_protocol(screen, from);
        dw_say(screen, DW_PLAIN, " -> ");
    }
    say_protocol(screen, json_object_get(change, "to"));
    dw_end_line(screen);
}

static void show_property_changes(dw_screen *screen, const json_t *changes)
{
    for (size_t i = 0; i < json_array_size(changes); i++) {
        const json_t *change = json_array_get(changes, i);
        const char *from = json_string_value(json_object_get(change, "from"));
        const char *to = json_string_value(json_object_get(change, "to"));
        begin_line(screen, "properties", i);
        dw_say(screen, DW_PLAIN, "%s: %s -> %s", dw_text_at(change, "key"), from ? from : "(unset)",
               to ? to : "(unset)");
        dw_end_line(screen);
    }
}

static bool is_among(const char *key, const char *const *keys, size_t count)
{
    for (size_t i = 0; i < count && keys[i]; i++)
        if (strcmp(key, keys[i]) == 0)
            return true;
    return false;
}

/* Labels a member with its key. Leaves out null, false, 0 and what is shown elsewhere. */
static void show_member(dw_screen *screen, const dw_operation *command, const char *key,
                        const json_t *value)
{
    static const char *const shown_elsewhere[] = {"version", "committed", "dry_run", "duplicate",
                                                  "findings"};
    if (is_among(key, shown_elsewhere, DW_COUNT(shown_elsewhere)) || json_is_null(value) ||
        json_is_false(value) || (json_is_integer(value) && json_integer_value(value) == 0))
        return;
    dw_cleanup(dw_freep) char *label = dw_strdup(key);
    for (char *at = label; (at = strchr(at, '_'));)
        *at = ' ';
    if (strcmp(key, "schema_changes") == 0) {
        show_changes(screen, "schema", value);
    } else if (strcmp(key, "property_changes") == 0) {
        show_property_changes(screen, value);
    } else if (strcmp(key, "protocol_change") == 0) {
        show_protocol_change(screen, value);
    } else if (json_is_integer(value) && is_among(key, command->sizes, DW_COUNT(command->sizes))) {
        dw_json_auto *size = json_string(dw_format_size(json_integer_value(value)).text);
        show_value(screen, label, size);
    } else {
        show_value(screen, label, value);
    }
}

void dw_show_reply(dw_screen *screen, const dw_invocation *in, const json_t *reply)
{
    const char *key;
    json_t *value;
    if (in->command->role != DW_ROLE_READ)
        show_verdict(screen, reply);
    json_object_foreach ((json_t *)reply, key, value)
        show_member(screen, in->command, key, value);
    dw_show_findings(screen, json_object_get(reply, "findings"));
}

void dw_show_rewrite(dw_screen *screen, const dw_invocation *in, const json_t *reply)
{
    bool plans = dw_option_value(in, "plan");
    if (!plans && !dw_option_value(in, "work"))
        return dw_show_reply(screen, in, reply);
    const json_t *lines = json_object_get(reply, plans ? "units" : "results");
    for (size_t i = 0; i < json_array_size(lines); i++) {
        dw_str line = dw_str_of(json_string_value(json_array_get(lines, i)));
        (screen->is_terminal ? dw_put_printable : dw_buf_put)(&screen->text, line);
        dw_end_line(screen);
    }
}
