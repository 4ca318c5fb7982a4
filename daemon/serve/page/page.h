/* The status page. It is drawn from what the daemon has in memory: it reads no store and takes no
 * table's turn, so a broken table cannot hold it up, and it cannot hold up a commit. */
#pragma once

#include "serve/tables/served.h"

#define DW_PAGE_ROWS 50 /* tables that it lists unless asked for more */

/* Borrows everything. The lists hold only what the caller may see. */
typedef struct {
    const dw_served_list *tables;
    const json_t *jobs, *problems, *refusals; /* arrays, as in the HTTP interface */
    bool dry_run;
    const char *filter; /* words that a listed table must all match; "" for none */
    size_t rows;        /* the most tables to list */
    const char *nonce;  /* lets the page's own script run, and no other */
} dw_page;

void dw_page_put(dw_buf *out, const dw_page *page);
