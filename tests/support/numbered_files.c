#include "numbered_files.h"

#include "dw/parquet_write.h"

dw_code numbered_table_create(dw_table *table, dw_error *err)
{
    dw_create_request request = {
        DW_STR("{\"type\":\"struct\",\"fields\":[{\"name\":\"id\",\"type\":\"integer\","
               "\"nullable\":true,\"metadata\":{}}]}"),
        .enable = true};
    dw_cleanup(dw_outcome_free) dw_outcome outcome = {0};
    return dw_table_create(table, &(dw_call){0}, &request, &outcome, err);
}

dw_code numbered_file_write(dw_store *store, const char *key, int bits, int64_t first,
                            int64_t count, dw_error *err)
{
    dw_cleanup(dw_writer_closep) dw_writer *file = NULL;
    DW_TRY(store->ops->create(store, key, &file, err));
    dw_cleanup(dw_parquet_writer_freep) dw_parquet_writer *writer =
        dw_parquet_writer_new(file, DW_PQ_SNAPPY);
    dw_parquet_column *column =
        dw_parquet_add_column(writer, "id", DW_PQ_OPTIONAL, dw_parquet_integer_type(bits));
    for (int64_t id = first; id < first + count; id++)
        dw_parquet_put_integer(column, 0, id);
    DW_TRY(dw_parquet_writer_finish(writer, err));
    return file->finish(file, err);
}
