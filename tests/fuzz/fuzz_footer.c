/* The input is a Thrift FileMetaData, which is framed here so that every run reaches the parser. */
#include "parquet_files.h"

#include <stdlib.h>

enum {
    ROOM_FOR_PAGES = 16 * 1024
};

static size_t count_leaves(const dw_parquet_field *field)
{
    size_t count = field->shape == DW_PQ_FIELD_LEAF;
    for (size_t i = 0; i < field->child_count; i++)
        count += count_leaves(&field->children[i]);
    return count;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    dw_cleanup(dw_buf_free) dw_buf bytes = {0};
    memset(dw_buf_reserve(&bytes, ROOM_FOR_PAGES), 0, ROOM_FOR_PAGES);
    bytes.size = ROOM_FOR_PAGES;
    dw_buf_append(&bytes, data, size);
    dw_buf_append(&bytes, &(uint32_t){(uint32_t)size}, sizeof(uint32_t));
    dw_buf_puts(&bytes, "PAR1");

    dw_cleanup(parquet_file_close) parquet_file file = {0};
    dw_error err;
    if (parquet_file_open(dw_buf_str(&bytes), &file, &err) != DW_OK)
        return 0;
    if (count_leaves(&file.footer->root) != file.footer->leaf_count)
        abort();
    (void)dw_parquet_has_legacy_calendar(file.footer);
    for (size_t i = 0; i < file.footer->leaf_count; i++) {
        dw_parquet_stats stats = dw_parquet_leaf_stats(file.footer, i);
        if (stats.has_min && stats.has_max &&
            (stats.min.integer > stats.max.integer || stats.min.real > stats.max.real))
            abort();
        bytes.size = 0;
        dw_parquet_put_path(&bytes, file.footer->leaves[i]);
        dw_parquet_put_type(&bytes, &file.footer->leaves[i]->type);
    }
    return 0;
}
