/* The script swaps the elements of class `live` by their ids, so each is always there. */
#include "serve/page/page.h"

#include "api/markup.h"
#include "api/members.h"
#include "dw/text.h"
#include "serve/page/parts.h"
#include "serve/page/table_view.h"

#include <stdlib.h>

#define MORE_ROWS 200 /* that the link below the list adds */
#define UNFOLDED_REFUSALS 5

/* From worst to best. The first three need attention. */
static const char *const healths[] = {"unreadable", "error", "warning", "starting", "ok"};
enum {
    RANK_WARNING = 2,
    RANK_STARTING,
    RANK_OK,
};

static size_t rank_of(const char *health)
{
    size_t rank = 0;
    while (rank < RANK_OK && strcmp(health, healths[rank]) != 0)
        rank++;
    return rank;
}

static int worst_first(const void *a, const void *b)
{
    const dw_table_view *left = a, *right = b;
    int order = (int)rank_of(left->health) - (int)rank_of(right->health);
    return order ? order : strcmp(left->served->name, right->served->name);
}

/* Whether each word of `folded_filter` is in the table's name, its health or a finding's code. */
static bool matches(const dw_table_view *view, dw_str folded_filter)
{
    dw_cleanup(dw_buf_free) dw_buf text = {0};
    dw_fold_case(&text, dw_str_of(view->served->name));
    dw_buf_printf(&text, " %s", view->health);
    for (size_t i = 0; i < view->findings.list.count; i++)
        dw_buf_printf(&text, " %s", view->findings.list.items[i].code);
    while (folded_filter.size > 0) {
        dw_str word = dw_take_until(&folded_filter, ' ');
        if (word.size > 0 && !memmem(text.data, text.size, word.data, word.size))
            return false;
    }
    return true;
}

/* A table's problems are shown in its row. */
static bool is_daemons_own(const json_t *problem)
{
    return !*dw_text_at(problem, "table");
}

/* The worst health of the tables, and of the daemon's problems. `views` are sorted. */
static const char *overall_health(const dw_page *page, const dw_table_view *views)
{
    size_t rank = page->tables->count > 0 ? rank_of(views[0].health) : RANK_OK;
    for (size_t i = 0; i < json_array_size(page->problems); i++)
        rank = dw_min(rank, rank_of(dw_text_at(json_array_get(page->problems, i), "severity")));
    return rank < RANK_WARNING ? "error" : healths[rank];
}

static void put_head(dw_buf *out, const char *health)
{
    dw_buf_printf(out,
                  "<!doctype html><html lang=en><meta charset=utf-8>"
                  "<meta name=viewport content=\"width=device-width,initial-scale=1\">"
                  "<noscript><meta http-equiv=refresh content=15></noscript>"
                  "<link rel=icon href=\"data:,\"><title>deltawarden: %s</title>"
                  "<style>%s</style>\n",
                  health, dw_page_style);
}

static void put_header(dw_buf *out, const dw_page *page, const dw_table_view *views,
                       const char *health)
{
    size_t count = page->tables->count, troubled = 0;
    while (troubled < count && rank_of(views[troubled].health) <= RANK_WARNING)
        troubled++;
    dw_buf_puts(out, "<header id=verdict class=live><h1>deltawarden</h1>");
    dw_put_badge(out, health, health);
    dw_buf_printf(out, "<span class=soft>%zu table%s", count, dw_plural((int64_t)count));
    if (troubled > 0)
        dw_buf_printf(out, ", %zu need%s attention", troubled, troubled == 1 ? "s" : "");
    dw_buf_puts(out, "</span>");
    if (json_array_size(page->refusals) > 0)
        dw_buf_puts(out, "<a href=#refusals>Recent refusals</a>");
    if (page->dry_run)
        dw_put_badge(out, "warning", "dry run: nothing is written");
    dw_buf_puts(out, "</header>\n<div id=silent class=\"card aside error\" role=alert hidden>The "
                     "daemon does not answer this page, so what follows may be out of date.</div>");
}

static void put_problems(dw_buf *out, const json_t *problems)
{
    size_t index, shown = 0;
    const json_t *problem;
    dw_buf_puts(out, "<section id=problems class=live>");
    json_array_foreach (problems, index, problem) {
        if (!is_daemons_own(problem))
            continue;
        if (shown++ == 0)
            dw_buf_puts(out, "<h2>The daemon itself</h2><ul class=\"card entries\">");
        dw_buf_puts(out, "<li>");
        dw_put_badge(out, dw_text_at(problem, "severity"), dw_text_at(problem, "severity"));
        dw_put_between(out, " <code>", dw_text_at(problem, "kind"), "</code>");
        dw_put_between(out, " <b>", dw_text_at(problem, "root"), "</b>");
        dw_put_explanation(out, dw_text_at(problem, "message"), dw_text_at(problem, "hint"));
    }
    dw_buf_puts(out, shown > 0 ? "</ul></section>\n" : "</section>\n");
}

static void put_list_end(dw_buf *out, const dw_page *page, size_t matching)
{
    if (page->tables->count == 0) {
        dw_buf_puts(out, "<div class=aside>No tables were found. The configuration names them "
                         "under <code>tables</code> and <code>roots</code>.</div>");
    } else if (matching == 0) {
        dw_put_between(out, "<div class=aside>No table matches <b>", page->filter, "</b>.</div>");
    } else if (matching > page->rows) {
        dw_buf_printf(out,
                      "<div class=\"aside soft\">These are the first %zu of %zu, worst first. "
                      "<a id=more href=\"?rows=%zu&amp;q=",
                      page->rows, matching, page->rows + MORE_ROWS);
        dw_percent_encode(out, dw_str_of(page->filter), "");
        dw_buf_puts(out, "\">Show more</a></div>");
    }
}

static void put_tables(dw_buf *out, const dw_page *page, const dw_table_view *views)
{
    dw_cleanup(dw_buf_free) dw_buf filter = {0};
    dw_fold_case(&filter, dw_str_of(page->filter));
    dw_put_between(out,
                   "<h2>Tables</h2><input id=filter class=card type=search hidden autocomplete=off "
                   "autocapitalize=none aria-label=Filter "
                   "placeholder=\"Filter by name, health or finding\" value=\"",
                   page->filter, "\">\n<section id=tables class=\"card live\">");
    size_t matching = 0;
    for (size_t i = 0; i < page->tables->count; i++) {
        if (!matches(&views[i], dw_buf_str(&filter)))
            continue;
        if (matching == 0)
            dw_put_table_headings(out);
        if (matching++ < page->rows)
            dw_put_table(out, &views[i], page->jobs);
    }
    put_list_end(out, page, matching);
    dw_buf_puts(out, "</section>\n");
}

static void put_refusal(dw_buf *out, const json_t *refusal)
{
    const char *caller = dw_text_at(refusal, "caller"), *peer = dw_text_at(refusal, "peer");
    const char *route = dw_text_at(refusal, "route");
    dw_put_between(out, "<li><b>", *caller ? caller : "anonymous", "</b>");
    if (*peer)
        dw_put_between(out, " <span class=soft>from</span> ", peer, "");
    dw_buf_puts(out, "<span class=soft>, ");
    if (dw_integer_at(refusal, "count") > 1)
        dw_buf_printf(out, "%lld times, last ", dw_integer_at(refusal, "count"));
    dw_put_age(out, dw_integer_at(refusal, "at_ms"));
    dw_put_between(out, "</span>&ensp;<code class=\"route soft\">",
                   *route ? route : dw_text_at(refusal, "table"), "</code>");
    dw_put_between(out, "<p><code class=warning>", dw_text_at(refusal, "code"), "</code> ");
    dw_put_between(out, "", dw_text_at(refusal, "message"), "</p>");
}

static void put_refusals(dw_buf *out, const json_t *refusals)
{
    size_t count = json_array_size(refusals);
    dw_buf_puts(out, "<section id=refusals class=live>");
    if (count > 0)
        dw_buf_puts(out, "<h2>Recent refusals</h2><div class=card><ul class=entries>");
    for (size_t i = 0; i < count; i++) {
        if (i == UNFOLDED_REFUSALS)
            dw_buf_printf(out,
                          "</ul><details id=older-refusals><summary class=\"aside soft\">%zu older"
                          "</summary><ul class=entries>",
                          count - i);
        put_refusal(out, json_array_get(refusals, i));
    }
    if (count > 0)
        dw_buf_puts(out, count > UNFOLDED_REFUSALS ? "</ul></details></div>" : "</ul></div>");
    dw_buf_puts(out, "</section>\n");
}

void dw_page_put(dw_buf *out, const dw_page *page)
{
    size_t count = page->tables->count;
    dw_cleanup(dw_freep) dw_table_view *views = dw_alloc(count + 1, sizeof *views);
    for (size_t i = 0; i < count; i++) {
        views[i].served = page->tables->items[i];
        views[i].health = dw_served_findings(views[i].served, &views[i].findings);
    }
    qsort(views, count, sizeof *views, worst_first);

    const char *health = overall_health(page, views);
    put_head(out, health);
    put_header(out, page, views, health);
    put_problems(out, page->problems);
    put_tables(out, page, views);
    put_refusals(out, page->refusals);
    dw_buf_printf(out,
                  "<footer>Version " DW_VERSION ". Read-only; refreshes every 15 seconds.</footer>"
                  "<script nonce=\"%s\">%s</script></html>\n",
                  page->nonce, dw_page_script);
    for (size_t i = 0; i < count; i++)
        dw_findings_free(&views[i].findings);
}
