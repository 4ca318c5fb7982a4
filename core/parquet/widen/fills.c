#include "fills.h"

/* Without `existing`, every entry is filled. */
static dw_code fill_entries(dw_worker *worker, const dw_parquet_batch *existing, size_t count,
                            dw_error *err)
{
    const dw_parquet_fill *fill = worker->plan->leaves[worker->piece.leaf].fill;
    dw_parquet_column *column = &worker->column;
    int64_t row = worker->piece.first_row + column->chunk.row_count + column->open.tally.row_count;
    for (size_t i = 0, next_value = 0; i < count; i++, row++) {
        int64_t value = existing && existing->definition[i]
                            ? existing->int64s[next_value++]
                            : fill->base + (fill->add_row_index ? row : 0);
        dw_parquet_put_integer(column, 0, value);
    }
    return dw_worker_drain(worker, err);
}

static dw_code fill_existing(dw_worker *worker, dw_error *err)
{
    for (bool found = true; found;) {
        DW_TRY(dw_worker_next_page(worker, &found, err));
        while (worker->reader.left_in_page > 0) {
            dw_parquet_batch batch;
            DW_TRY(dw_chunk_read(&worker->reader, &batch, err));
            DW_TRY(fill_entries(worker, &batch, batch.count, err));
        }
    }
    return DW_OK;
}

static dw_code fill_added(dw_worker *worker, dw_error *err)
{
    int64_t rows = worker->plan->footer->row_groups[worker->piece.group].row_count;
    for (size_t left = (size_t)rows, step; left > 0; left -= step) {
        step = dw_smaller(left, DW_BATCH_SIZE);
        DW_TRY(fill_entries(worker, NULL, step, err));
    }
    return DW_OK;
}

dw_code dw_fill_pages(dw_worker *worker, dw_error *err)
{
    bool is_added = worker->piece.leaf >= worker->plan->footer->leaf_count;
    worker->has_new_page_breaks = true;
    DW_TRY(is_added ? fill_added(worker, err) : fill_existing(worker, err));
    dw_column_close_page(&worker->column);
    return DW_OK;
}
