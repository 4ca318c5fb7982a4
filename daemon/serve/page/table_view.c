#include "serve/page/table_view.h"

#include "api/markup.h"
#include "api/members.h"
#include "dw/system.h"
#include "dw/text.h"
#include "serve/page/definition.h"
#include "serve/page/parts.h"

#include <inttypes.h>

#define SHOWN_FINDINGS 20
#define CHART_HEIGHT 26

/* A copy, so that the table's lock is not held while the page is written. */
typedef struct {
    dw_table_summary summary;
    dw_definition definition; /* zeroed until the table has been audited */
    json_t *health;           /* from dw_served_describe_health() */
    dw_backlog backlog;
    dw_upkeep upkeep;
    dw_last_audit last_audit;
    dw_policy policy;
    dw_auto_job_state auto_jobs[DW_AUTO_JOB_COUNT];
    dw_activity activity[DW_ACTIVITY_MINUTES];
    const json_t *job; /* the one under way, or NULL */
} table_facts;

static void copy_facts(table_facts *facts, dw_served *served, const json_t *jobs)
{
    facts->summary = dw_table_summarize(served->table);
    facts->health = dw_served_describe_health(served);
    pthread_mutex_lock(&served->lock);
    if (served->definition.metadata)
        dw_definition_keep(&facts->definition, served->definition);
    facts->backlog = served->backlog;
    facts->upkeep = served->upkeep;
    if (facts->upkeep.small_files == 1) /* there is nothing to merge it with */
        facts->upkeep.small_files = 0;
    facts->last_audit = served->last_audit;
    facts->policy = served->policy;
    memcpy(facts->auto_jobs, served->maintenance.auto_jobs, sizeof facts->auto_jobs);
    if (served->activity)
        memcpy(facts->activity, served->activity, sizeof facts->activity);
    pthread_mutex_unlock(&served->lock);
    size_t index;
    json_t *job;
    json_array_foreach (jobs, index, job)
        if (!json_object_get(job, "ended_ms") &&
            strcmp(dw_text_at(job, "table"), served->name) == 0)
            facts->job = job;
}

static void table_facts_free(table_facts *facts)
{
    dw_definition_free(&facts->definition);
    json_decref(facts->health);
}

static void put_bar(dw_buf *out, const dw_activity *slot, int column, double scale)
{
    double ours = slot->ours * scale, others = slot->others * scale;
    if (ours + others < 2) { /* keeps a single commit visible beside a busy minute */
        ours = 2 * ours / (ours + others);
        others = 2 - ours;
    }
    dw_buf_printf(out,
                  "<rect class=ours x=%d width=2 y=%.1f height=%.1f />"
                  "<rect class=others x=%d width=2 y=%.1f height=%.1f />",
                  column * 2, CHART_HEIGHT - ours, ours, column * 2, CHART_HEIGHT - ours - others,
                  others);
}

/* The last hour's commits, oldest minute first. */
typedef struct {
    const dw_activity *minutes[DW_ACTIVITY_MINUTES]; /* NULL for one without commits */
    uint64_t ours, others, peak;
} last_hour;

static last_hour last_hour_of(const table_facts *facts)
{
    int64_t first = dw_now_ms() / 60000 - (DW_ACTIVITY_MINUTES - 1);
    last_hour hour = {0};
    for (int i = 0; i < DW_ACTIVITY_MINUTES; i++) {
        const dw_activity *slot = &facts->activity[(first + i) % DW_ACTIVITY_MINUTES];
        uint64_t count = (uint64_t)slot->ours + slot->others;
        if (slot->minute != first + i || count == 0)
            continue;
        hour.minutes[i] = slot;
        hour.ours += slot->ours;
        hour.others += slot->others;
        hour.peak = dw_max(count, hour.peak);
    }
    return hour;
}

static void put_chart(dw_buf *out, const last_hour *hour)
{
    dw_buf_printf(out,
                  "<svg class=chart role=img><title>Commits in the last hour: %" PRIu64
                  " by this daemon, %" PRIu64 " by others</title>",
                  hour->ours, hour->others);
    for (int i = 0; i < DW_ACTIVITY_MINUTES; i++)
        if (hour->minutes[i])
            put_bar(out, hour->minutes[i], i, CHART_HEIGHT / (double)hour->peak);
    dw_buf_puts(out, "</svg>");
}

/* A narrow screen has no headings, and shows `before` and `after` around the figure. A negative
 * figure is a dash, which it leaves out. */
static void put_figure(dw_buf *out, int64_t figure, bool is_size, const char *before,
                       const char *after)
{
    if (figure < 0)
        return dw_buf_puts(out, "<span class=\"figure none soft\">&ndash;</span>");
    dw_buf_printf(out, "<span class=figure data-before=\"%s\" data-after=\"%s\">", before, after);
    if (is_size)
        dw_buf_printf(out, "%s</span>", dw_format_size(figure).text);
    else
        dw_buf_printf(out, "%" PRId64 "</span>", figure);
}

static int64_t dash_if_zero(int64_t figure)
{
    return figure == 0 ? -1 : figure;
}

void dw_put_table_headings(dw_buf *out)
{
    dw_buf_puts(out, "<div class=\"row heading\"><span>Table</span><span>Health</span>"
                     "<span class=figure>Version</span><span class=figure>Files</span>"
                     "<span class=figure>Size</span><span class=figure>Small files</span>"
                     "<span class=figure>To rewrite</span><span class=figure>Reclaimable</span>"
                     "<span>Last hour</span></div>");
}

static void put_job(dw_buf *out, const json_t *job)
{
    const json_t *progress = json_object_get(job, "progress");
    int64_t done = dw_integer_at(progress, "bytes_done"),
            total = dw_integer_at(progress, "bytes_total");
    dw_put_between(out, "<span class=why><b>", dw_text_at(job, "operation"), "</b> under way");
    if (total > 0)
        dw_buf_printf(out, "<progress value=%" PRId64 " max=%" PRId64 "></progress>", done, total);
    else
        dw_buf_puts(out, "<progress></progress>");
    dw_put_markup_text(out, dw_text_at(progress, "step"));
    dw_buf_printf(out, ", %lld of %lld files, %s of %s</span>",
                  dw_integer_at(progress, "files_done"), dw_integer_at(progress, "files_total"),
                  dw_format_size(done).text, dw_format_size(total).text);
}

/* One line that says what is wrong, without unfolding. */
static void put_reason(dw_buf *out, const dw_table_view *view, const table_facts *facts)
{
    const dw_finding *gravest = view->findings.list.items;
    if (view->findings.list.count == 0 || gravest->severity == DW_NOTE)
        return;
    bool is_stuck = json_is_false(json_object_get(facts->health, "writable"));
    bool has_failed = json_array_size(json_object_get(facts->health, "failed_jobs")) > 0;
    dw_buf_printf(out, "<span class=why>%s%s",
                  is_stuck ? "<b class=error>Takes no writes.</b> " : "",
                  has_failed ? "<b class=warning>A job failed.</b> " : "");
    if (!is_stuck && !has_failed) {
        dw_buf_printf(out, "<code class=%s>", dw_severity_name(gravest->severity));
        dw_put_between(out, "", gravest->code, "</code> ");
    }
    dw_put_between(out, "", gravest->message, "</span>");
}

/* A long name wraps after a slash or an underscore, and not inside a word. */
static void put_name(dw_buf *out, const char *name)
{
    dw_cleanup(dw_arena_free) dw_arena text = {0};
    while (*name) {
        size_t size = strcspn(name, "/_");
        size += name[size] != '\0';
        dw_put_between(out, "", dw_arena_copy(&text, (dw_str){name, size}),
                       name[size] ? "<wbr>" : "");
        name += size;
    }
}

static void put_row(dw_buf *out, const dw_table_view *view, const table_facts *facts,
                    const last_hour *hour)
{
    const dw_table_summary *summary = &facts->summary;
    bool is_loaded = summary->version >= 0;
    dw_buf_puts(out, "<summary class=row><b class=name>");
    put_name(out, view->served->name);
    dw_buf_puts(out, "</b><span class=health>");
    dw_put_badge(out, view->health, view->health);
    dw_buf_puts(out, "</span>");
    put_figure(out, summary->version, false, "version ", "");
    put_figure(out, is_loaded ? summary->num_files : -1, false, "",
               summary->num_files == 1 ? " file" : " files");
    put_figure(out, is_loaded ? summary->size_bytes : -1, true, "", "");
    put_figure(out, dash_if_zero(facts->upkeep.small_files), false, "", " small");
    put_figure(out, dash_if_zero(facts->backlog.bytes), true, "", " to rewrite");
    put_figure(out, dash_if_zero(facts->upkeep.reclaimable_bytes), true, "", " reclaimable");
    put_chart(out, hour);
    put_reason(out, view, facts);
    if (facts->job)
        put_job(out, facts->job);
    dw_buf_puts(out, "</summary>");
}

static void put_findings(dw_buf *out, const dw_findings *findings)
{
    size_t count = findings->list.count;
    if (count == 0)
        return;
    dw_buf_puts(out, "<h3>Findings</h3><ul class=entries>");
    for (size_t i = 0; i < count && i < SHOWN_FINDINGS; i++) {
        const dw_finding *finding = &findings->list.items[i];
        const char *severity = dw_severity_name(finding->severity);
        dw_buf_puts(out, "<li>");
        dw_put_badge(out, severity, severity);
        dw_put_between(out, " <code>", finding->code, "</code>");
        if (finding->column)
            dw_put_between(out, " <span class=soft>in</span> <b>", finding->column, "</b>");
        if (finding->version >= 0)
            dw_buf_printf(out, " <span class=soft>at version %" PRId64 "</span>", finding->version);
        dw_put_explanation(out, finding->message, finding->hint);
    }
    if (count > SHOWN_FINDINGS)
        dw_buf_printf(out, "<li class=soft>and %zu more; <code>deltawarden findings</code> has all",
                      count - SHOWN_FINDINGS);
    dw_buf_puts(out, "</ul>");
}

static void put_upkeep(dw_buf *out, const table_facts *facts)
{
    dw_buf_puts(out, "<h3>Upkeep</h3><ul>");
    if (facts->upkeep.small_files < 0)
        dw_buf_puts(out, "<li class=soft>Small files have not been counted yet.");
    else if (facts->upkeep.small_files > 0)
        dw_buf_printf(out, "<li>%" PRId64 " files are small; see <code>compact</code>.",
                      facts->upkeep.small_files);
    if (facts->upkeep.reclaimable_bytes < 0)
        dw_buf_puts(out, "<li class=soft>Reclaimable bytes have not been counted yet.");
    else if (facts->upkeep.reclaimable_bytes > 0)
        dw_buf_printf(out, "<li><code>vacuum</code> would free %s.",
                      dw_format_size(facts->upkeep.reclaimable_bytes).text);
    if (facts->backlog.files > 0)
        dw_buf_printf(out, "<li><code>rewrite</code> would widen %" PRId64 " file%s.",
                      facts->backlog.files, dw_plural(facts->backlog.files));
    if (facts->upkeep.small_files == 0 && facts->upkeep.reclaimable_bytes == 0 &&
        facts->backlog.files == 0)
        dw_buf_puts(out, "<li>There is nothing to merge, free or rewrite.");
    dw_buf_puts(out, "</ul>");
}

static void put_auto_jobs(dw_buf *out, const table_facts *facts)
{
    if (!memchr(facts->policy.auto_jobs, true, sizeof facts->policy.auto_jobs))
        return;
    dw_buf_puts(out, "<h3>Automatic jobs</h3><ul>");
    for (dw_auto_job auto_job = 0; auto_job < DW_AUTO_JOB_COUNT; auto_job++) {
        const dw_auto_job_state *state = &facts->auto_jobs[auto_job];
        if (!facts->policy.auto_jobs[auto_job])
            continue;
        dw_buf_printf(out, "<li><code>%s</code> %s", dw_auto_job_key(auto_job),
                      state->ended_ms ? "ran " : "has not run yet");
        if (state->ended_ms)
            dw_put_age(out, state->ended_ms);
        if (*state->failure)
            dw_put_between(out, " <span class=error>and failed: ", state->failure, "</span>");
    }
    dw_buf_puts(out, "</ul>");
}

static void put_last_audit(dw_buf *out, const dw_last_audit *audit)
{
    dw_buf_puts(out, "<h3>Last audit</h3><p>");
    if (audit->ended_ms == 0)
        return dw_buf_puts(out, "This daemon has not checked the table's files yet.</p>");
    dw_buf_printf(out, "%s of version %" PRId64 " found %zu error%s, ",
                  audit->is_complete ? "A full audit" : "A partial audit", audit->version,
                  audit->errors, dw_plural((int64_t)audit->errors));
    dw_put_age(out, audit->ended_ms);
    dw_buf_puts(out, ".</p>");
}

static void put_facts(dw_buf *out, const dw_table_view *view, const table_facts *facts,
                      const last_hour *hour)
{
    dw_buf_puts(out, "<div class=facts>");
    put_findings(out, &view->findings);
    dw_buf_puts(out, "<div class=panels>");
    if (facts->definition.metadata) {
        dw_put_schema_panel(out, facts->definition.metadata);
        dw_put_protocol_panel(out, facts->definition, facts->backlog.files > 0);
    }
    dw_put_between(out, "<div><h3>Location</h3><code>", dw_served_location(view->served),
                   "</code>");
    if (facts->summary.version >= 0) {
        put_upkeep(out, facts);
        put_auto_jobs(out, facts);
        put_last_audit(out, &facts->last_audit);
        dw_buf_printf(out,
                      "<h3>Commits in the last hour</h3><span class=ours>&#9632;</span> %" PRIu64
                      " by this daemon&ensp;<span class=others>&#9632;</span> %" PRIu64
                      " by other writers",
                      hour->ours, hour->others);
    }
    dw_buf_puts(out, "</div></div></div>");
}

void dw_put_table(dw_buf *out, const dw_table_view *view, const json_t *jobs)
{
    dw_cleanup(table_facts_free) table_facts facts = {0};
    copy_facts(&facts, view->served, jobs);
    last_hour hour = last_hour_of(&facts);
    dw_buf_puts(out, "<details id=\"table-");
    dw_percent_encode(out, dw_str_of(view->served->name), "");
    dw_buf_puts(out, "\">");
    put_row(out, view, &facts, &hour);
    put_facts(out, view, &facts, &hour);
    dw_buf_puts(out, "</details>\n");
}
