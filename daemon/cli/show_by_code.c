/* The findings of many tables, grouped by code, so that one cause and its remedy are read once. */
#include "cli/commands.h"

#include <stdlib.h>

enum {
    INDENT = 2,
    NAMES_IN_FOLDED_GROUP = 10,
};

typedef struct {
    const json_t *entry; /* its table's */
    const json_t *finding;
    const char *code;
    dw_severity severity;
    size_t position; /* keeps the report's order within a group */
} occurrence;

static int gravest_first(const void *a, const void *b)
{
    const occurrence *left = a, *right = b;
    if (left->severity != right->severity)
        return left->severity > right->severity ? -1 : 1;
    int order = strcmp(left->code, right->code);
    return order ? order : left->position < right->position ? -1 : 1;
}

static const char *hint_of(const occurrence *each)
{
    return dw_text_at(each->finding, "hint");
}

static bool starts_table(const occurrence *group, size_t index)
{
    return index == 0 || group[index].entry != group[index - 1].entry;
}

/* A hint follows the last of the neighbours that share it. */
static void show_in_full(dw_screen *screen, const occurrence *group, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        dw_pad_to(screen, INDENT);
        dw_say(screen, DW_BOLD, "%s", dw_text_at(group[i].entry, "table"));
        if (json_object_get(group[i].entry, "error"))
            dw_say(screen, DW_RED, " (unreadable)");
        dw_say_place(screen, group[i].finding);
        dw_say(screen, DW_PLAIN, ": %s", dw_text_at(group[i].finding, "message"));
        dw_end_line(screen);
        if (i + 1 == count || strcmp(hint_of(&group[i]), hint_of(&group[i + 1])) != 0)
            dw_show_hint(screen, INDENT, hint_of(&group[i]));
    }
}

/* Only the first tables' names, and the hint if all have the same. */
static void show_folded(dw_screen *screen, const occurrence *group, size_t count, size_t tables)
{
    bool shares_hint = true;
    for (size_t i = 0, named = 0; i < count; i++) {
        shares_hint &= strcmp(hint_of(&group[i]), hint_of(group)) == 0;
        if (starts_table(group, i) && named++ < NAMES_IN_FOLDED_GROUP) {
            dw_pad_to(screen, INDENT);
            dw_say(screen, DW_PLAIN, "%s", dw_text_at(group[i].entry, "table"));
            dw_end_line(screen);
        }
    }
    if (tables > NAMES_IN_FOLDED_GROUP) {
        dw_pad_to(screen, INDENT);
        dw_say(screen, DW_DIM, "and %zu more, which --json lists", tables - NAMES_IN_FOLDED_GROUP);
        dw_end_line(screen);
    }
    dw_show_hint(screen, INDENT, shares_hint ? hint_of(group) : "Name one table to see its notes.");
}

static void show_group(dw_screen *screen, const occurrence *group, size_t count, bool folds_notes)
{
    size_t tables = 0;
    for (size_t i = 0; i < count; i++)
        tables += starts_table(group, i);
    dw_say(screen, dw_style_of_severity(group->severity), "%s", dw_severity_name(group->severity));
    dw_say(screen, DW_BOLD, " %s", group->code);
    dw_say(screen, DW_PLAIN, " in %zu table%s", tables, dw_plural((int64_t)tables));
    dw_end_line(screen);
    if (folds_notes && group->severity == DW_NOTE)
        show_folded(screen, group, count, tables);
    else
        show_in_full(screen, group, count);
    dw_end_line(screen);
}

void dw_show_findings_by_code(dw_screen *screen, const json_t *tables, bool folds_notes)
{
    DW_VECTOR(occurrence) all = {0};
    for (size_t t = 0; t < json_array_size(tables); t++) {
        const json_t *entry = json_array_get(tables, t);
        const json_t *findings = json_object_get(entry, "findings");
        for (size_t f = 0; f < json_array_size(findings); f++) {
            const json_t *finding = json_array_get(findings, f);
            occurrence found = {.entry = entry,
                                .finding = finding,
                                .code = dw_text_at(finding, "code"),
                                .severity = dw_severity_of(finding),
                                .position = all.count};
            *dw_vector_push(&all) = found;
        }
    }
    if (all.count > 0)
        qsort(all.items, all.count, sizeof *all.items, gravest_first);
    for (size_t start = 0, end = 0; start < all.count; start = end) {
        const occurrence *first = &all.items[start];
        while (end < all.count && all.items[end].severity == first->severity &&
               strcmp(all.items[end].code, first->code) == 0)
            end++;
        show_group(screen, first, end - start, folds_notes);
    }
    free(all.items);
}
