/* The metrics that are read from each table when they are asked for. */
#pragma once

#include "served.h"

void dw_table_gauges_write(dw_buf *out, const dw_served_list *tables);
