/* An audit's reply, for people and as JUnit XML. */
#include "api/markup.h"
#include "cli/commands.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

static void say_count(dw_screen *screen, dw_style style, long long count, const char *noun)
{
    dw_say(screen, count ? style : DW_PLAIN, "%lld %s%s", count, noun, dw_plural(count));
}

static void show_summary(dw_screen *screen, const json_t *summary)
{
    say_count(screen, DW_BOLD, dw_integer_at(summary, "tables"), "table");
    if (dw_integer_at(summary, "failed"))
        dw_say(screen, DW_RED, ", %lld failed", dw_integer_at(summary, "failed"));
    if (dw_integer_at(summary, "unreadable"))
        dw_say(screen, DW_RED, ", %lld unreadable", dw_integer_at(summary, "unreadable"));
    dw_say(screen, DW_PLAIN, ": ");
    say_count(screen, DW_RED, dw_integer_at(summary, "errors"), "error");
    dw_say(screen, DW_PLAIN, ", ");
    say_count(screen, DW_YELLOW, dw_integer_at(summary, "warnings"), "warning");
    dw_say(screen, DW_PLAIN, ", ");
    say_count(screen, DW_CYAN, dw_integer_at(summary, "notes"), "note");
    dw_end_line(screen);
}

static void show_one_table(dw_screen *screen, const json_t *entry)
{
    const json_t *findings = json_object_get(entry, "findings");
    dw_say(screen, DW_BOLD, "%s", dw_text_at(entry, "table"));
    if (json_array_size(findings) == 0)
        dw_say(screen, DW_GREEN, ": ok");
    dw_end_line(screen);
    dw_show_findings(screen, findings);
}

void dw_show_audit(dw_screen *screen, const dw_invocation *in, const json_t *reply)
{
    const json_t *tables = json_object_get(reply, "tables");
    bool notes_fail = dw_option_choice(in, "fail-on", DW_ERROR) == DW_NOTE;
    if (json_array_size(tables) == 1)
        show_one_table(screen, json_array_get(tables, 0));
    else
        dw_show_findings_by_code(screen, tables, !notes_fail);
    show_summary(screen, json_object_get(reply, "summary"));
}

static void put_attribute(dw_buf *out, const char *name, const char *value)
{
    dw_buf_printf(out, " %s=\"", name);
    dw_put_markup_text(out, value);
    dw_buf_putc(out, '"');
}

/* The first error, or else the first warning, or else the first note. */
static const json_t *headline(const json_t *findings)
{
    static const char *const order[] = {"error", "warning"};
    for (size_t s = 0; s < DW_COUNT(order); s++)
        for (size_t i = 0; i < json_array_size(findings); i++)
            if (strcmp(dw_text_at(json_array_get(findings, i), "severity"), order[s]) == 0)
                return json_array_get(findings, i);
    return json_array_get(findings, 0);
}

static void put_findings(dw_buf *out, const json_t *entry)
{
    const json_t *findings = json_object_get(entry, "findings");
    bool unreadable = json_object_get(entry, "error");
    bool failed = json_is_true(json_object_get(entry, "failed"));
    const char *element = unreadable ? "error" : failed ? "failure" : "system-out";
    dw_buf_printf(out, "\n      <%s", element);
    if (unreadable || failed) {
        put_attribute(out, "type", dw_text_at(headline(findings), "code"));
        put_attribute(out, "message", dw_text_at(headline(findings), "message"));
    }
    dw_buf_puts(out, ">\n");
    dw_cleanup(dw_screen_free) dw_screen page = {0};
    dw_show_findings(&page, findings);
    dw_put_markup_lines(out, dw_buf_str(&page.text));
    dw_buf_printf(out, "      </%s>\n    ", element);
}

static void put_report(dw_buf *out, const json_t *reply)
{
    const json_t *tables = json_object_get(reply, "tables");
    const json_t *summary = json_object_get(reply, "summary");
    dw_buf_printf(out,
                  "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n  <testsuite "
                  "name=\"deltawarden audit\" tests=\"%lld\" failures=\"%lld\" errors=\"%lld\">\n",
                  dw_integer_at(summary, "tables"), dw_integer_at(summary, "failed"),
                  dw_integer_at(summary, "unreadable"));
    for (size_t i = 0; i < json_array_size(tables); i++) {
        const json_t *entry = json_array_get(tables, i);
        dw_buf_puts(out, "    <testcase classname=\"deltawarden.audit\"");
        put_attribute(out, "name", dw_text_at(entry, "table"));
        dw_buf_putc(out, '>');
        if (json_array_size(json_object_get(entry, "findings")) > 0)
            put_findings(out, entry);
        dw_buf_puts(out, "</testcase>\n");
    }
    dw_buf_puts(out, "  </testsuite>\n</testsuites>\n");
}

dw_code dw_junit_write(const char *path, const json_t *reply, dw_error *err)
{
    dw_cleanup(dw_screen_free) dw_screen file = {0};
    put_report(&file.text, reply);
    file.fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
    int failure = file.fd < 0 ? errno : dw_screen_flush(&file);
    if (file.fd >= 0 && close(file.fd) != 0 && !failure)
        failure = errno;
    if (!failure)
        return DW_OK;
    dw_error_set(err, DW_ERR_UNWRITABLE_REPORT, "cannot write %s: %s", path, strerror(failure));
    return dw_error_hint(err, "give --junit a file in a folder that you can write to");
}
