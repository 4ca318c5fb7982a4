/* The status page. It has no script and loads nothing, and it reads no store, so a broken table
 * cannot hold it up. */
#pragma once

#include "served.h"

/* `jobs` is an array of job descriptions. */
void dw_status_page_write(dw_buf *out, const dw_served_list *tables, const json_t *jobs,
                          bool dry_run);
