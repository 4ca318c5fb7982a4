/* An audit's reply, for people. */
#include "cli/commands.h"
#include "cli/screen.h"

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

void dw_show_audit(dw_screen *screen, const dw_invocation *in, const json_t *reply)
{
    (void)in;
    const json_t *tables = json_object_get(reply, "tables");
    for (size_t i = 0; i < json_array_size(tables); i++) {
        const json_t *entry = json_array_get(tables, i);
        const json_t *findings = json_object_get(entry, "findings");
        dw_say(screen, DW_BOLD, "%s", dw_text_at(entry, "table"));
        if (json_object_get(entry, "error"))
            dw_say(screen, DW_RED, ": unreadable");
        else if (json_array_size(findings) == 0)
            dw_say(screen, DW_GREEN, ": ok");
        dw_end_line(screen);
        dw_show_findings(screen, findings);
    }
    show_summary(screen, json_object_get(reply, "summary"));
}
