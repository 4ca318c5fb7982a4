/* A daemon's tables, jobs and findings, for people. */
#include "cli/commands.h"

enum {
    GAP = 2, /* between columns */
    WIDEST_ALIGNED_NAME = 60,
};

/* The width of a column that holds `key` of each object, and its heading. */
static size_t column_width(const json_t *list, const char *key, const char *heading)
{
    size_t width = strlen(heading);
    for (size_t i = 0; i < json_array_size(list); i++) {
        size_t own = dw_printed_width(dw_text_at(json_array_get(list, i), key));
        if (own > width && own <= WIDEST_ALIGNED_NAME)
            width = own;
    }
    return width + GAP;
}

static dw_style style_of_state(const char *state)
{
    static const struct {
        const char *state;
        dw_style style;
    } styles[] = {{"ok", DW_GREEN},  {"done", DW_GREEN},     {"warning", DW_YELLOW},
                  {"error", DW_RED}, {"unreadable", DW_RED}, {"failed", DW_RED}};
    for (size_t i = 0; i < DW_COUNT(styles); i++)
        if (strcmp(state, styles[i].state) == 0)
            return styles[i].style;
    return DW_PLAIN;
}

static void say_line(dw_screen *screen, dw_style style, const char *text)
{
    dw_say(screen, style, "%s", text);
    dw_end_line(screen);
}

/* Returns whether there are any. Those of one table are left to its health and its findings. */
static bool show_daemon_problems(dw_screen *screen, const json_t *reply)
{
    const json_t *all = json_object_get(reply, "problems");
    dw_json_auto *problems = json_array();
    for (size_t i = 0; i < json_array_size(all); i++)
        if (!*dw_text_at(json_array_get(all, i), "table"))
            json_array_append(problems, json_array_get(all, i));
    if (json_array_size(problems) == 0)
        return false;
    say_line(screen, DW_BOLD, "The daemon itself");
    dw_show_findings(screen, problems);
    dw_end_line(screen);
    return true;
}

static void show_table_row(dw_screen *screen, const json_t *table, size_t name_width)
{
    const char *health = dw_text_at(table, "health");
    dw_say(screen, DW_PLAIN, "%s", dw_text_at(table, "name"));
    dw_pad_to(screen, name_width);
    dw_say(screen, style_of_state(health), "%-10s", health);
    if (json_is_integer(json_object_get(table, "version")))
        dw_say(screen, DW_PLAIN, " %8lld %8lld %11s", dw_integer_at(table, "version"),
               dw_integer_at(table, "num_files"),
               dw_format_size(dw_integer_at(table, "size_bytes")).text);
    else
        dw_say(screen, DW_DIM, " %8s %8s %11s", "-", "-", "-");
    dw_say(screen, DW_DIM, "  %s", dw_text_at(table, "location"));
    dw_end_line(screen);
}

void dw_show_tables(dw_screen *screen, const dw_invocation *in, const json_t *reply)
{
    const json_t *tables = json_object_get(reply, "tables");
    size_t count = json_array_size(tables), unhealthy = 0;
    show_daemon_problems(screen, reply);
    if (count == 0)
        return say_line(screen, DW_PLAIN,
                        in->operands.count ? "No table's name starts like that." : "No tables.");

    size_t name_width = column_width(tables, "name", "TABLE");
    dw_say(screen, DW_BOLD, "%-*s%-10s %8s %8s %11s  LOCATION", (int)name_width, "TABLE", "HEALTH",
           "VERSION", "FILES", "SIZE");
    dw_end_line(screen);
    for (size_t i = 0; i < count; i++) {
        const char *health = dw_text_at(json_array_get(tables, i), "health");
        show_table_row(screen, json_array_get(tables, i), name_width);
        unhealthy += strcmp(health, "ok") != 0 && strcmp(health, "starting") != 0;
    }
    dw_say(screen, DW_BOLD, "%zu table%s", count, dw_plural((int64_t)count));
    if (unhealthy > 0)
        dw_say(screen, DW_YELLOW, ", %zu need%s attention; `deltawarden findings` says why",
               unhealthy, unhealthy == 1 ? "s" : "");
    dw_end_line(screen);
    if (json_is_true(json_object_get(reply, "dry_run")))
        say_line(screen, DW_YELLOW, "This daemon makes every write a dry run.");
}

/* The line below a job: why it stopped, or how far it is. */
static void show_job_detail(dw_screen *screen, const json_t *job)
{
    const json_t *problem = json_object_get(job, "error");
    const json_t *progress = json_object_get(job, "progress");
    if (problem) {
        dw_say(screen, DW_PLAIN, "  %s: %s", dw_text_at(problem, "code"),
               dw_text_at(problem, "detail"));
        dw_end_line(screen);
        return dw_show_hint(screen, 2, dw_text_at(problem, "hint"));
    }
    if (json_object_get(job, "ended_ms"))
        return;
    dw_say(screen, DW_PLAIN, "  %s", dw_text_at(progress, "step"));
    if (dw_integer_at(progress, "files_total") > 0)
        dw_say(screen, DW_PLAIN, ": %lld of %lld files", dw_integer_at(progress, "files_done"),
               dw_integer_at(progress, "files_total"));
    if (json_is_true(json_object_get(job, "cancel_requested")))
        dw_say(screen, DW_YELLOW, "; it stops at its next step");
    dw_end_line(screen);
}

void dw_show_jobs(dw_screen *screen, const dw_invocation *in, const json_t *reply)
{
    (void)in;
    const json_t *jobs = json_object_get(reply, "jobs");
    if (json_array_size(jobs) == 0)
        return say_line(screen, DW_PLAIN, "No jobs. A daemon forgets its jobs when it restarts.");

    size_t table_width = column_width(jobs, "table", "TABLE");
    int operation_width = (int)column_width(jobs, "operation", "OPERATION");
    dw_say(screen, DW_BOLD, "%-*s%-*s%-11s%-22sID", (int)table_width, "TABLE", operation_width,
           "OPERATION", "STATE", "STARTED");
    dw_end_line(screen);
    for (size_t i = 0; i < json_array_size(jobs); i++) {
        const json_t *job = json_array_get(jobs, i);
        dw_say(screen, DW_PLAIN, "%s", dw_text_at(job, "table"));
        dw_pad_to(screen, table_width);
        dw_say(screen, DW_PLAIN, "%-*s", operation_width, dw_text_at(job, "operation"));
        dw_say(screen, style_of_state(dw_text_at(job, "state")), "%-11s", dw_text_at(job, "state"));
        dw_say_time(screen, dw_integer_at(job, "started_ms"));
        dw_say(screen, DW_DIM, "  %s", dw_text_at(job, "id"));
        dw_end_line(screen);
        show_job_detail(screen, job);
    }
}

void dw_show_daemon_findings(dw_screen *screen, const dw_invocation *in, const json_t *reply)
{
    const json_t *tables = json_object_get(reply, "tables");
    bool has_problems = show_daemon_problems(screen, reply);
    bool is_grouped = in->operands.count == 0;
    if (is_grouped)
        dw_show_findings_by_code(screen, tables, true);
    for (size_t i = 0; i < json_array_size(tables); i++) {
        const json_t *entry = json_array_get(tables, i);
        const json_t *findings = json_object_get(entry, "findings");
        const char *health = dw_text_at(entry, "health");
        if (is_grouped && json_array_size(findings) > 0)
            continue;
        dw_say(screen, DW_BOLD, "%s", dw_text_at(entry, "table"));
        dw_say(screen, style_of_state(health), ": %s", health);
        dw_end_line(screen);
        dw_show_findings(screen, findings);
    }
    if (json_array_size(tables) == 0)
        say_line(screen, has_problems ? DW_PLAIN : DW_GREEN, "No table needs attention.");
}
