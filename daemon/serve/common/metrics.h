/* Process-wide counts, and the Prometheus text that shows them. Any thread may count. */
#pragma once

#include "dw/map.h"
#include "dw/table.h"

/* A write ended with this reply or problem. `duration_us` is -1 for background work. */
void dw_metrics_count_write(const char *table, const json_t *reply, int64_t duration_us);
void dw_metrics_count_version(const char *table, const dw_commit_event *event);
void dw_metrics_count_denial(const char *code); /* a request was denied access */
void dw_metrics_count_response(unsigned status);

/* Series that name a table are written only if it is a key of `visible`. */
void dw_metrics_write(dw_buf *out, const dw_map *visible);

void dw_metrics_put_heading(dw_buf *out, const char *name, const char *type, const char *help);
void dw_metrics_put_gauge(dw_buf *out, const char *name, const char *help, double value);
/* These open the labels of a series; the caller closes them. */
void dw_metrics_put_series(dw_buf *out, const char *name, const char *label, const char *value);
void dw_metrics_put_table_series(dw_buf *out, const char *name, const char *table);
