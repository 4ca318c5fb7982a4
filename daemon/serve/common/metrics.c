#include "serve/common/metrics.h"

#include "api/problem.h"
#include "dw/storage.h"
#include "dw/system.h"
#include "dw/text.h"

#include <inttypes.h>
#include <pthread.h>

#define MAX_BUCKETS 14

typedef struct {
    const char *name, *help;
    double bounds[MAX_BUCKETS]; /* ends at 0 */
    uint64_t counts[MAX_BUCKETS];
    uint64_t count;
    double sum;
} histogram;

/* Counts by a table's name and one more label. A key is the two, with a NUL between. */
typedef struct {
    const char *name, *help, *label;
    dw_map counts;
} table_counter;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static uint64_t responses[600];

/* Each is shown from zero, so that an alert sees the first. No label comes from the caller. */
static struct {
    const char *code;
    uint64_t count;
} denials[] = {{.code = "unauthorized"},
               {.code = "forbidden"},
               {.code = "host_not_allowed"},
               {.code = "origin_not_allowed"}};

static table_counter commits = {
    .name = "commits_total", .help = "Write requests by outcome.", .label = "outcome"};
static table_counter refusals = {
    .name = "refusals_total", .help = "Refused writes by finding code.", .label = "code"};
static table_counter versions = {
    .name = "versions_total", .help = "New versions by who wrote them.", .label = "writer"};
static table_counter deleted_files = {
    .name = "deleted_files_total", .help = "Data and log files deleted.", .label = "kind"};
static table_counter deleted_bytes = {
    .name = "deleted_bytes_total", .help = "Size of the files deleted.", .label = "kind"};

static histogram latency = {
    .name = "commit_duration_seconds",
    .help = "Time from a complete write request to its answer.",
    .bounds = {.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10}};
static histogram batch = {.name = "commit_batch_size",
                          .help = "Requests that shared one of our commits.",
                          .bounds = {1, 2, 4, 8, 16, 32, 64, 128, 256, 1024}};
static histogram lag = {.name = "watcher_lag_seconds",
                        .help = "Time from another writer's commit timestamp to our verdict on it.",
                        .bounds = {.05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60, 300}};

static void observe(histogram *series, double value)
{
    for (size_t i = 0; series->bounds[i] > 0; i++)
        series->counts[i] += value <= series->bounds[i];
    series->count++;
    series->sum += value;
}

static void add(table_counter *counter, const char *table, const char *label, int64_t amount)
{
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    dw_buf_append(&key, table, strlen(table) + 1);
    dw_buf_puts(&key, label);
    dw_map_put(&counter->counts, dw_buf_str(&key), NULL)->number += amount;
}

/* Each code counts once for a request, however many files or columns it names. */
static void count_refusal(const char *table, const json_t *problem)
{
    dw_cleanup(dw_map_free) dw_map codes = {0};
    size_t index;
    json_t *finding;
    json_array_foreach (json_object_get(problem, "findings"), index, finding)
        if (dw_str_is(dw_str_of(json_string_value(json_object_get(finding, "severity"))), "error"))
            dw_map_put(&codes, dw_str_of(json_string_value(json_object_get(finding, "code"))),
                       NULL);
    if (codes.entries.count == 0)
        dw_map_put(&codes, dw_str_of(json_string_value(json_object_get(problem, "code"))), NULL);
    for (size_t i = 0; i < codes.entries.count; i++)
        add(&refusals, table, codes.entries.items[i].key.data, 1);
}

static void count_deleted(const char *table, const json_t *reply)
{
    static const struct {
        table_counter *counter;
        const char *kind, *key;
    } figures[] = {
        {&deleted_files, "data", "deleted_files"},
        {&deleted_bytes, "data", "deleted_bytes"},
        {&deleted_files, "log", "deleted_log_files"},
        {&deleted_bytes, "log", "deleted_log_bytes"},
    };
    for (size_t i = 0; i < DW_COUNT(figures); i++) {
        const json_t *amount = json_object_get(reply, figures[i].key);
        if (amount)
            add(figures[i].counter, table, figures[i].kind, json_integer_value(amount));
    }
}

void dw_metrics_count_write(const char *table, const json_t *reply, int64_t duration_us)
{
    const char *verdict = dw_verdict_of(reply);
    pthread_mutex_lock(&lock);
    add(&commits, table, verdict, 1);
    if (strcmp(verdict, "refused") == 0)
        count_refusal(table, reply);
    if (strcmp(verdict, "dry_run") != 0)
        count_deleted(table, reply);
    if (duration_us >= 0)
        observe(&latency, (double)duration_us / 1e6);
    pthread_mutex_unlock(&lock);
}

void dw_metrics_count_version(const char *table, const dw_commit_event *event)
{
    int64_t now = dw_now_ms();
    pthread_mutex_lock(&lock);
    add(&versions, table, event->ours ? "ours" : "other", 1);
    if (event->ours)
        observe(&batch, event->requests > 0 ? (double)event->requests : 1);
    else if (event->timestamp_ms > 0)
        observe(&lag, event->timestamp_ms < now ? (double)(now - event->timestamp_ms) / 1e3 : 0);
    pthread_mutex_unlock(&lock);
}

void dw_metrics_count_denial(const char *code)
{
    pthread_mutex_lock(&lock);
    for (size_t i = 0; i < DW_COUNT(denials); i++)
        denials[i].count += strcmp(denials[i].code, code) == 0;
    pthread_mutex_unlock(&lock);
}

void dw_metrics_count_response(unsigned status)
{
    pthread_mutex_lock(&lock);
    responses[status % DW_COUNT(responses)]++;
    pthread_mutex_unlock(&lock);
}

void dw_metrics_put_heading(dw_buf *out, const char *name, const char *type, const char *help)
{
    dw_buf_printf(out, "# HELP deltawarden_%s %s\n# TYPE deltawarden_%s %s\n", name, help, name,
                  type);
}

void dw_metrics_put_series(dw_buf *out, const char *name, const char *label, const char *value)
{
    dw_cleanup(dw_buf_free) dw_buf printable = {0};
    dw_put_printable(&printable, dw_str_of(value));
    dw_buf_printf(out, "deltawarden_%s{%s=", name, label);
    dw_json_quote(out, dw_buf_str(&printable)); /* without controls, the escapes are the same */
}

void dw_metrics_put_table_series(dw_buf *out, const char *name, const char *table)
{
    dw_metrics_put_series(out, name, "table", table);
}

void dw_metrics_put_gauge(dw_buf *out, const char *name, const char *help, double value)
{
    dw_metrics_put_heading(out, name, "gauge", help);
    dw_buf_printf(out, "deltawarden_%s %.15g\n", name, value);
}

static void put_histogram(dw_buf *out, const histogram *series)
{
    const char *name = series->name;
    dw_metrics_put_heading(out, name, "histogram", series->help);
    for (size_t i = 0; series->bounds[i] > 0; i++)
        dw_buf_printf(out, "deltawarden_%s_bucket{le=\"%g\"} %" PRIu64 "\n", name,
                      series->bounds[i], series->counts[i]);
    dw_buf_printf(out, "deltawarden_%s_bucket{le=\"+Inf\"} %" PRIu64 "\n", name, series->count);
    dw_buf_printf(out, "deltawarden_%s_sum %.15g\n", name, series->sum);
    dw_buf_printf(out, "deltawarden_%s_count %" PRIu64 "\n", name, series->count);
}

static void put_table_counter(dw_buf *out, const table_counter *counter, const dw_map *visible)
{
    dw_metrics_put_heading(out, counter->name, "counter", counter->help);
    for (size_t i = 0; i < counter->counts.entries.count; i++) {
        const dw_map_entry *entry = &counter->counts.entries.items[i];
        dw_str table = dw_str_of(entry->key.data);
        if (!dw_map_find(visible, table))
            continue;
        dw_metrics_put_table_series(out, counter->name, table.data);
        dw_buf_printf(out, ",%s=\"%s\"} %" PRId64 "\n", counter->label, table.data + table.size + 1,
                      entry->number);
    }
}

static void put_counts(dw_buf *out, const dw_map *visible)
{
    pthread_mutex_lock(&lock);
    put_table_counter(out, &commits, visible);
    put_table_counter(out, &refusals, visible);
    put_table_counter(out, &versions, visible);
    put_table_counter(out, &deleted_files, visible);
    put_table_counter(out, &deleted_bytes, visible);
    put_histogram(out, &latency);
    put_histogram(out, &batch);
    put_histogram(out, &lag);
    dw_metrics_put_heading(out, "access_refusals_total", "counter", "Requests denied access.");
    for (size_t i = 0; i < DW_COUNT(denials); i++) {
        dw_metrics_put_series(out, "access_refusals_total", "code", denials[i].code);
        dw_buf_printf(out, "} %" PRIu64 "\n", denials[i].count);
    }
    dw_metrics_put_heading(out, "http_responses_total", "counter", "HTTP responses by status.");
    for (size_t status = 0; status < DW_COUNT(responses); status++)
        if (responses[status] > 0)
            dw_buf_printf(out, "deltawarden_http_responses_total{status=\"%zu\"} %" PRIu64 "\n",
                          status, responses[status]);
    pthread_mutex_unlock(&lock);
}

static void put_store_requests(void *out, const char *driver, const char *operation, uint64_t count)
{
    dw_buf_printf(out,
                  "deltawarden_store_requests_total{driver=\"%s\",operation=\"%s\"} %" PRIu64 "\n",
                  driver, operation, count);
}

void dw_metrics_write(dw_buf *out, const dw_map *visible)
{
    dw_metrics_put_heading(out, "build_info", "gauge",
                           "Always 1; the label is the program's version.");
    dw_buf_puts(out, "deltawarden_build_info{version=\"" DW_VERSION "\"} 1\n");
    put_counts(out, visible);
    dw_metrics_put_heading(out, "store_requests_total", "counter", "Requests to stores.");
    dw_store_request_counts(put_store_requests, out);
}
