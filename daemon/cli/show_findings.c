/* Findings and failures, for people. Messages are not wrapped, so that they can be searched for. */
#include "cli/commands.h"

enum {
    FINDING_INDENT = 11
};

void dw_show_hint(dw_screen *screen, size_t indent, const char *hint)
{
    if (!*hint)
        return;
    dw_pad_to(screen, indent);
    dw_say(screen, DW_CYAN, "hint: ");
    dw_say(screen, DW_PLAIN, "%s", hint);
    dw_end_line(screen);
}

dw_style dw_style_of_severity(dw_severity severity)
{
    return severity == DW_ERROR ? DW_RED : severity == DW_WARNING ? DW_YELLOW : DW_CYAN;
}

void dw_say_place(dw_screen *screen, const json_t *finding)
{
    if (json_is_integer(json_object_get(finding, "version")))
        dw_say(screen, DW_DIM, ", version %lld", dw_integer_at(finding, "version"));
    if (*dw_text_at(finding, "column"))
        dw_say(screen, DW_DIM, ", column %s", dw_text_at(finding, "column"));
}

static void show_finding(dw_screen *screen, const json_t *finding)
{
    dw_say(screen, dw_style_of_severity(dw_severity_of(finding)), "  %s",
           dw_text_at(finding, "severity"));
    dw_pad_to(screen, FINDING_INDENT);
    dw_say(screen, DW_BOLD, "%s", dw_text_at(finding, "code"));
    dw_say_place(screen, finding);
    dw_end_line(screen);
    dw_pad_to(screen, FINDING_INDENT);
    dw_say(screen, DW_PLAIN, "%s", dw_text_at(finding, "message"));
    dw_end_line(screen);
    dw_show_hint(screen, FINDING_INDENT, dw_text_at(finding, "hint"));
}

void dw_show_findings(dw_screen *screen, const json_t *findings)
{
    for (size_t i = 0; i < json_array_size(findings); i++)
        show_finding(screen, json_array_get(findings, i));
}

/* In the form that editors jump to. */
void dw_show_configuration_problem(dw_screen *screen, const json_t *fault)
{
    dw_say(screen, DW_BOLD, "%s:", dw_text_at(fault, "file"));
    if (dw_integer_at(fault, "line") > 0)
        dw_say(screen, DW_BOLD, "%lld:", dw_integer_at(fault, "line"));
    if (*dw_text_at(fault, "key"))
        dw_say(screen, DW_PLAIN, " %s:", dw_text_at(fault, "key"));
    dw_say(screen, DW_PLAIN, " %s", dw_text_at(fault, "message"));
    dw_end_line(screen);
    dw_show_hint(screen, 2, dw_text_at(fault, "hint"));
}

/* A refusal's own message and hint are usually those of its first error. */
static bool is_in_findings(const json_t *findings, const char *key, const char *summary)
{
    for (size_t i = 0; i < json_array_size(findings); i++) {
        const char *text = dw_text_at(json_array_get(findings, i), key);
        if (*text && (strstr(summary, text) || dw_str_starts(dw_str_of(text), summary)))
            return true;
    }
    return false;
}

void dw_show_problem(dw_screen *screen, const json_t *problem)
{
    const json_t *faults = json_object_get(problem, "errors");
    for (size_t i = 0; i < json_array_size(faults); i++)
        dw_show_configuration_problem(screen, json_array_get(faults, i));
    if (json_array_size(faults) > 0)
        return;

    const json_t *findings = json_object_get(problem, "findings");
    const char *detail = dw_text_at(problem, "detail"), *hint = dw_text_at(problem, "hint");
    if (is_in_findings(findings, "message", detail)) {
        dw_say(screen, DW_RED, "%s:", dw_text_at(problem, "title"));
    } else {
        bool refused = strcmp(dw_text_at(problem, "kind"), "refused") == 0;
        dw_say(screen, DW_RED, refused ? "refused: " : "error: ");
        dw_say(screen, DW_PLAIN, "%s", detail);
    }
    dw_end_line(screen);
    if (!is_in_findings(findings, "hint", hint))
        dw_show_hint(screen, 2, hint);
    dw_show_findings(screen, findings);
}
