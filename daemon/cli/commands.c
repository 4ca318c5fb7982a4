/* Which function runs each command, and which prints its reply. `status`, `create`, `rewrite` and
 * `retype` are here too. */
#include "cli/commands.h"
#include "cli/input.h"
#include "cli/session.h"
#include "dw/limits.h"

#include <unistd.h>

enum {
    PARQUET_MAGIC_BYTES = 4,
    PARQUET_TRAILER_BYTES = 8,   /* the footer's length, and the magic */
    FOOTERS_READ_UNASKED = 1000, /* by `status`, which people expect to be quick */
};

static dw_code run_operation(const dw_invocation *in, dw_command_result *answer, dw_error *err)
{
    dw_cleanup(dw_session_close) dw_session session = {0};
    dw_cleanup(dw_buf_free) dw_buf body = {0};
    DW_TRY(dw_session_open(&session, in, in->command, err));
    if (!in->command->takes_body)
        return dw_session_run(&session, (dw_request){0}, &answer->reply);
    DW_TRY(dw_input_read(in->operands.items[1], &body, err));
    return dw_session_run(&session, (dw_request){.body = dw_buf_str(&body)}, &answer->reply);
}

/* Counts the files that await a rewrite without --backlog too, where that takes little. */
static dw_code run_status(const dw_invocation *in, dw_command_result *answer, dw_error *err)
{
    dw_cleanup(dw_session_close) dw_session session = {0};
    DW_TRY(dw_session_open(&session, in, in->command, err));
    DW_TRY(dw_session_run(&session, (dw_request){0}, &answer->reply));
    if (dw_option_value(in, "backlog") || dw_option_value(in, "version") ||
        json_array_size(json_object_get(answer->reply, "type_changes")) == 0 ||
        dw_integer_at(answer->reply, "num_files") > FOOTERS_READ_UNASKED)
        return DW_OK;
    /* If the count fails, as it does on an older daemon, the first answer still stands. */
    dw_json_auto *counted = NULL;
    json_object_set_new(session.arguments, "backlog", json_true());
    if (dw_session_run(&session, (dw_request){0}, &counted) == DW_OK)
        json_object_update(answer->reply, counted);
    return DW_OK;
}

static dw_code read_end(dw_reader *file, int64_t size, dw_buf *out, dw_error *err)
{
    out->size = 0;
    if (size > file->info.size)
        size = file->info.size;
    DW_TRY(file->read(file, file->info.size - size, (size_t)size,
                      dw_buf_reserve(out, (size_t)size + 1), err));
    out->size = (size_t)size;
    return DW_OK;
}

/* Reads only the footer. If its length is absurd, passes on the trailer for the core to refuse. */
static dw_code read_footer(dw_session *session, const char *location, dw_buf *out, dw_error *err)
{
    dw_cleanup(dw_sources_close) dw_sources sources = {0};
    dw_reader *file = NULL;
    DW_TRY(dw_sources_open(&sources, location, &file, err));
    json_object_set_new(session->arguments, "file_size", json_integer(file->info.size));
    dw_cleanup(dw_freep) char *named = dw_named_location(location);
    if (strchr(named, '='))
        json_object_set_new(session->arguments, "file_path", dw_location_to_json(named));
    DW_TRY(read_end(file, PARQUET_TRAILER_BYTES, out, err));
    int64_t length = 0;
    for (size_t i = 0; i + PARQUET_MAGIC_BYTES < out->size; i++)
        length |= (int64_t)(unsigned char)out->data[i] << 8 * i;
    if (length > DW_MAX_FOOTER_BYTES)
        return DW_OK;
    return read_end(file, length + PARQUET_TRAILER_BYTES, out, err);
}

/* A text that could be either is a file's name if that file exists. */
static dw_code read_schema(const char *given, dw_buf *out, dw_error *err)
{
    size_t first_word = strcspn(given, " \t\n:");
    const char *ending = strrchr(given, '.');
    bool is_path = !given[first_word] || memchr(given, '/', first_word) ||
                   (ending && !strpbrk(ending, " \t\n`\"'"));
    if ((is_path && *given != '{') || access(given, F_OK) == 0)
        return dw_input_read(given, out, err);
    dw_buf_puts(out, given);
    return DW_OK;
}

static dw_code run_create(const dw_invocation *in, dw_command_result *answer, dw_error *err)
{
    const char *schema = dw_option_value(in, "schema");
    const char *like = dw_option_value(in, "like");
    if (!schema && !like)
        return dw_fail_usage(in, err, "create needs --schema or --like");
    dw_cleanup(dw_session_close) dw_session session = {0};
    dw_cleanup(dw_buf_free) dw_buf body = {0};
    DW_TRY(dw_session_open(&session, in, in->command, err));
    DW_TRY(schema ? read_schema(schema, &body, err) : read_footer(&session, like, &body, err));
    return dw_session_run(&session, (dw_request){.body = dw_buf_str(&body)}, &answer->reply);
}

/* --plan, --work and --finish each run an operation of their own, such as `rewrite-plan`. */
static dw_code run_steps(const dw_invocation *in, dw_command_result *answer, dw_error *err)
{
    const char *units = dw_option_value(in, "work"), *results = dw_option_value(in, "finish");
    const char *step = dw_option_value(in, "plan") ? "-plan"
                       : units                     ? "-work"
                       : results                   ? "-finish"
                                                   : "";
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    const char *name = dw_arena_printf(&arena, "%s%s", in->command->name, step);
    dw_cleanup(dw_session_close) dw_session session = {0};
    DW_TRY(dw_session_open(&session, in, dw_operation_find(name), err));
    if (!session.operation->takes_body)
        return dw_session_run(&session, (dw_request){0}, &answer->reply);
    dw_cleanup(dw_buf_free) dw_buf lines = {0};
    DW_TRY(dw_input_read_text(units ? units : results, &lines, err));
    return dw_session_run(&session, (dw_request){.body = dw_buf_str(&lines)}, &answer->reply);
}

static dw_code run_retype(const dw_invocation *in, dw_command_result *answer, dw_error *err)
{
    bool reads_lines = dw_option_value(in, "work") || dw_option_value(in, "finish");
    if (reads_lines && in->operands.count > 1)
        return dw_fail_usage(in, err, "--work and --finish take the columns from their FILE");
    if (!reads_lines && in->operands.count < 3)
        return dw_fail_usage(in, err, "retype needs a COLUMN and a TYPE");
    return run_steps(in, answer, err);
}

/* Only a command that needs more than its row in dw_operations is listed here. */
static const dw_handler handlers[] = {
    {.command = "serve", .run = dw_command_serve, .show = dw_show_serve_check},
    {.command = "tables", .run = dw_command_tables, .show = dw_show_tables},
    {.command = "jobs", .run = dw_command_jobs, .show = dw_show_jobs},
    {.command = "findings", .run = dw_command_findings, .show = dw_show_daemon_findings},
    {.command = "status", .run = run_status, .show = dw_show_status},
    {.command = "history", .run = run_operation, .show = dw_show_history},
    {.command = "audit", .run = dw_command_audit, .show = dw_show_audit},
    {.command = "create", .run = run_create, .show = dw_show_reply},
    {.command = "append", .run = dw_command_append, .show = dw_show_reply},
    {.command = "rewrite", .run = run_steps, .show = dw_show_rewrite},
    {.command = "retype", .run = run_retype, .show = dw_show_rewrite},
    {.command = "types", .run = dw_command_types, .show = dw_show_types},
    {.command = "check-config", .run = dw_command_check_config, .show = dw_show_config},
    {.command = "reload", .run = dw_command_reload, .show = dw_show_reload},
};

dw_handler dw_handler_of(const dw_operation *command)
{
    for (size_t i = 0; i < DW_COUNT(handlers); i++)
        if (strcmp(handlers[i].command, command->name) == 0)
            return handlers[i];
    return (dw_handler){.command = command->name, .run = run_operation, .show = dw_show_reply};
}
