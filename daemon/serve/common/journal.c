#include "serve/common/journal.h"

#include "api/problem.h"
#include "dw/system.h"
#include "dw/text.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

typedef enum {
    FORMAT_TEXT,
    FORMAT_JOURNAL,
    FORMAT_JSON,
} line_format;

static _Atomic line_format current_format;

/* JOURNAL_STREAM is inherited by children whose output goes elsewhere, so it must match. */
static bool stderr_is_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat info;
    if (!stream || fstat(STDERR_FILENO, &info) != 0)
        return false;
    dw_cleanup(dw_buf_free) dw_buf ours = {0};
    dw_buf_printf(&ours, "%ju:%ju", (uintmax_t)info.st_dev, (uintmax_t)info.st_ino);
    return dw_str_is(dw_buf_str(&ours), stream);
}

void dw_journal_configure(bool json)
{
    current_format = json ? FORMAT_JSON : stderr_is_journal() ? FORMAT_JOURNAL : FORMAT_TEXT;
}

static const char *level_name(int priority)
{
    if (priority <= LOG_ERR)
        return "error";
    if (priority == LOG_WARNING)
        return "warning";
    return priority == LOG_NOTICE ? "notice" : "info";
}

static void put_time(dw_buf *line)
{
    int64_t now = dw_now_ms();
    time_t seconds = (time_t)(now / 1000);
    struct tm utc;
    gmtime_r(&seconds, &utc);
    line->size += strftime(dw_buf_reserve(line, 32), 32, "%Y-%m-%dT%H:%M:%S", &utc);
    dw_buf_printf(line, ".%03dZ", (int)(now % 1000));
}

/* Quotes inside are escaped as well, so that no value can pose as further fields. */
static void put_quoted(dw_buf *line, const char *value)
{
    dw_cleanup(dw_buf_free) dw_buf printable = {0};
    dw_put_printable(&printable, dw_str_of(value));
    dw_json_quote(line, dw_buf_str(&printable));
}

static void put_field(dw_buf *line, line_format format, const char *key, const char *value)
{
    static const char bare[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-./";
    if (!value || !*value)
        return;
    dw_buf_printf(line, format == FORMAT_JSON ? ",\"%s\":" : " %s=", key);
    if (format != FORMAT_JSON && value[strspn(value, bare)] == '\0')
        dw_buf_puts(line, value);
    else
        put_quoted(line, value);
}

static void put_fields(dw_buf *line, line_format format, const dw_journal_fields *fields)
{
    put_field(line, format, "table", fields->table);
    if (fields->version && *fields->version >= 0) {
        dw_buf_puts(line, format == FORMAT_JSON ? ",\"version\":" : " version=");
        dw_buf_int(line, *fields->version);
    }
    put_field(line, format, "caller", fields->caller);
    put_field(line, format, "verdict", fields->verdict);
    put_field(line, format, "code", fields->code);
    put_field(line, format, "column", fields->column);
    put_field(line, format, "peer", fields->peer);
    put_field(line, format, "route", fields->route);
    put_field(line, format, "hint", fields->hint);
}

static void put_opening(dw_buf *line, line_format format, int priority, const char *message)
{
    if (format == FORMAT_JSON) {
        dw_buf_puts(line, "{\"time\":\"");
        put_time(line);
        dw_buf_printf(line, "\",\"level\":\"%s\"", level_name(priority));
        put_field(line, format, "message", message);
        return;
    }
    if (format == FORMAT_JOURNAL) {
        dw_buf_printf(line, "<%d>", priority);
    } else {
        put_time(line);
        dw_buf_printf(line, " %-7s ", level_name(priority));
    }
    dw_put_printable(line, dw_str_of(message));
}

static void write_line(dw_str line)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&lock);
    while (line.size > 0) {
        ssize_t written = write(STDERR_FILENO, line.data, line.size);
        if (written < 0 && errno == EINTR)
            continue;
        if (written <= 0)
            break; /* a log that nobody reads is no reason to stop committing */
        line = dw_str_drop(line, (size_t)written);
    }
    pthread_mutex_unlock(&lock);
}

void dw_journal(int priority, const dw_journal_fields *fields, const char *format, ...)
{
    dw_cleanup(dw_buf_free) dw_buf message = {0};
    dw_buf_format_args(&message, format);

    line_format style = current_format;
    dw_cleanup(dw_buf_free) dw_buf line = {0};
    put_opening(&line, style, priority, dw_buf_cstr(&message));
    if (fields)
        put_fields(&line, style, fields);
    dw_buf_puts(&line, style == FORMAT_JSON ? "}\n" : "\n");
    write_line(dw_buf_str(&line));
}

void dw_journal_error(const char *table, const char *doing, const dw_error *err)
{
    dw_journal_fields fields = {.table = table, .code = err->id, .hint = err->hint};
    dw_journal(LOG_ERR, &fields, "%s: %s", doing, err->message);
}

void dw_journal_finding(const char *table, const dw_finding *finding)
{
    static const int priorities[] = {
        [DW_NOTE] = LOG_INFO, [DW_WARNING] = LOG_WARNING, [DW_ERROR] = LOG_ERR};
    dw_journal_fields fields = {.table = table,
                                .version = &finding->version,
                                .verdict = "finding",
                                .code = finding->code,
                                .column = finding->column,
                                .hint = finding->hint};
    dw_journal(priorities[finding->severity], &fields, "%s", finding->message);
}

void dw_journal_outcome(const dw_asker *asker, const char *operation, const json_t *reply)
{
    const json_t *number = json_object_get(reply, "version");
    int64_t version = json_is_integer(number) ? json_integer_value(number) : -1;
    const char *detail = json_string_value(json_object_get(reply, "detail"));
    dw_journal_fields fields = {.table = asker->table,
                                .version = &version,
                                .caller = asker->caller,
                                .verdict = dw_verdict_of(reply),
                                .code = json_string_value(json_object_get(reply, "code")),
                                .peer = asker->peer,
                                .route = detail ? asker->route : NULL};
    if (!detail)
        dw_journal(LOG_INFO, &fields, "%s", operation);
    else if (json_integer_value(json_object_get(reply, "status")) >= 500)
        dw_journal(LOG_ERR, &fields, "%s: %s", operation, detail);
    else
        dw_journal(LOG_WARNING, &fields, "%s: %s", operation, detail);
}
