/* Tables of one column, `id`, whose files hold consecutive numbers. */
#pragma once

#include "dw/table.h"

/* Creates the table with an integer column and type widening enabled. */
dw_code numbered_table_create(dw_table *table, dw_error *err);

/* Writes a file of `count` ids from `first` on, as integers of `bits` bits. It commits nothing. */
dw_code numbered_file_write(dw_store *store, const char *key, int bits, int64_t first,
                            int64_t count, dw_error *err);
