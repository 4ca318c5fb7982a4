/* What `create` and `convert` share. */
#pragma once

#include "create/partitioning.h"
#include "dw/table.h"

typedef struct {
    const dw_schema *schema;
    const dw_partitioning *partitioning;
    bool has_widening;
    bool has_shredding; /* of variants */
} dw_new_table;

/* Appends its protocol and its metadata. */
dw_code dw_print_new_table(dw_buf *out, const dw_new_table *table, dw_error *err) DW_CHECKED;

/* Whether a table must allow shredded variants to take this field of a file. */
bool dw_needs_shredding(const dw_parquet_field *stored);

/* Lists the columns' names in a parameter of commitInfo. */
void dw_set_partition_parameter(json_t *parameters, const char *key,
                                const dw_partitioning *partitioning);

/* Fails if the folder holds another table, or a Parquet file whose name does not match the shell's
 * `pattern`. A new table would hide that file's rows, and its vacuum would delete them. */
dw_code dw_check_no_other_files(dw_table *table, const char *pattern, dw_error *err) DW_CHECKED;

dw_code dw_fail_table_exists(const dw_table *table, int64_t version, dw_error *err);
