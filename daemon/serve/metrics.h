/* Process-wide counts, and the Prometheus text that shows them. Any thread may count. */
#pragma once

#include "served.h"

/* A write ended with this reply or problem. `duration_us` is -1 for background work. */
void dw_metrics_count_write(const char *table, const json_t *reply, int64_t duration_us);
void dw_metrics_count_version(const char *table, const dw_commit_event *event);
void dw_metrics_count_response(unsigned status);

/* Series that name a table are written for `tables` only. */
void dw_metrics_write(dw_buf *out, const dw_served_list *tables);
void dw_metrics_put_gauge(dw_buf *out, const char *name, const char *help, double value);
