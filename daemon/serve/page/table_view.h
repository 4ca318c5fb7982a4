/* One table on the page: a row that unfolds to its facts. */
#pragma once

#include "serve/tables/served.h"

/* What it takes to sort, count and filter a table. Only those that are listed are copied further.
 * Release `findings`; the rest is borrowed. */
typedef struct {
    dw_served *served;
    const char *health;
    dw_findings findings; /* the gravest first */
} dw_table_view;

void dw_put_table_headings(dw_buf *out);
void dw_put_table(dw_buf *out, const dw_table_view *view, const json_t *jobs);
