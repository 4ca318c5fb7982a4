/* Makes the pages of one piece: converted to a new type, or filled with row ids or a constant. */
#include "format/value.h"
#include "transcode/worker.h"

/* Counts the batch into a page, and appends its new values to `out` unless that is NULL. */
static dw_code convert_batch(dw_conversion_run *run, const dw_parquet_batch *batch,
                             dw_page_counts *counts, dw_buf *out, dw_error *err)
{
    size_t rows = batch->count;
    for (size_t i = 0; run->leaf->repetition_level && i < batch->count; i++)
        rows -= batch->repetition[i] != 0;
    counts->row_count += (int64_t)rows;
    if (counts->stats.entry_count == 0)
        counts->starts_inside_row = batch->repetition[0] != 0;
    DW_TRY(dw_convert_batch(run, batch, &counts->stats, out, err));
    run->next_row += (int64_t)rows;
    return DW_OK;
}

/* Puts the dictionary's new entries in the open page's values. Entries that no live row uses may
 * hold anything, so values are refused only as pages refer to them. */
static dw_code convert_entries(dw_worker *worker, const dw_converter *converter, bool *all_convert,
                               dw_error *err)
{
    const dw_dictionary *dictionary = &worker->reader.dictionary;
    dw_cleanup(dw_decoder_free) dw_decoder decoder = {0};
    DW_TRY(dw_decoder_start(&decoder, &converter->from, ENCODING_PLAIN, dictionary,
                            dw_buf_str(&dictionary->plain), err));
    dw_parquet_batch batch = {.values = &worker->reader.values};
    *all_convert = true;
    for (size_t left = dictionary->count; left > 0; left -= batch.value_count) {
        batch.value_count = dw_min(left, DW_BATCH_SIZE);
        if (!decoder.read(&decoder, &worker->reader.values, batch.value_count))
            return dw_parquet_corrupt(err, "a dictionary is malformed");
        *all_convert &= dw_convert_entries(converter, &batch, &worker->column.open.values);
    }
    return DW_OK;
}

/* Decides whether the chunk keeps its dictionary, and if so converts it. Every piece of the chunk
 * comes to the same decision, and the first one writes the page. */
static dw_code convert_dictionary(dw_worker *worker, const dw_converter *converter, bool *is_kept,
                                  dw_error *err)
{
    /* Zeros in place of several entries would be duplicates, which shift the other entries when
     * Arrow reads text as a dictionary. */
    bool needs_all = converter->to.physical == DW_PQ_BYTE_ARRAY && !converter->is_certain;
    bool all_convert = true;
    *is_kept = !worker->plan->only_checks && !worker->has_large_dictionary &&
               !converter->has_no_values && !converter->numbers_hidden_keys &&
               !worker->plan->leaves[worker->piece.leaf].has_new_levels &&
               converter->to.physical != DW_PQ_BOOLEAN;
    if (!*is_kept || (!worker->piece.is_first && !needs_all))
        return DW_OK;
    DW_TRY(convert_entries(worker, converter, &all_convert, err));
    *is_kept = all_convert || !needs_all;
    dw_buf *entries = &worker->column.open.values;
    if (*is_kept && worker->piece.is_first)
        dw_column_add_dictionary(&worker->column, dw_buf_str(entries),
                                 worker->reader.dictionary.count, worker->reader.page.encoding);
    entries->size = 0;
    return DW_OK;
}

static dw_code check_page(dw_worker *worker, dw_conversion_run *run, dw_page_counts *counts,
                          dw_error *err)
{
    while (worker->reader.left_in_page > 0) {
        dw_parquet_batch batch;
        DW_TRY(dw_chunk_read(&worker->reader, &batch, err));
        DW_TRY(convert_batch(run, &batch, counts, NULL, err));
        DW_TRY(dw_thread_progress_add(&worker->progress, 0, err));
    }
    return DW_OK;
}

/* The encoded values stay as they are; they are decoded only for the statistics and the checks. */
static dw_code keep_page(dw_worker *worker, dw_conversion_run *run, dw_error *err)
{
    dw_chunk_reader *reader = &worker->reader;
    dw_page_counts counts = {0};
    DW_TRY(check_page(worker, run, &counts, err));
    dw_page page = reader->page;
    if (worker->column.chunk.codec != reader->chunk->codec && !page.values_are_uncompressed)
        dw_column_compress(&worker->column, dw_buf_str(&reader->plain), &page);
    dw_column_add_page(&worker->column, &page, &counts);
    return reader->holding == DW_PAGE_WHOLE ? DW_OK : dw_worker_copy_body(worker, err);
}

static dw_code map_levels(const uint8_t *levels, uint8_t *definition, size_t count, dw_error *err)
{
    for (size_t i = 0; i < count; i++)
        if ((definition[i] = levels[definition[i]]) == DW_REQUIRED_IS_NULL)
            return dw_parquet_corrupt(err, "a map has a null key");
    return DW_OK;
}

static dw_code append_batch(dw_worker *worker, dw_conversion_run *run,
                            const dw_parquet_batch *batch, dw_error *err)
{
    dw_parquet_column *column = &worker->column;
    const uint8_t *levels = worker->plan->leaves[worker->piece.leaf].levels;
    dw_buf *definition = &column->open.definition;
    if (batch->count == 0)
        return DW_OK;
    if (column->leaf->repetition_level)
        dw_buf_append(&column->open.repetition, batch->repetition, batch->count);
    dw_buf_append(definition, batch->definition, batch->count);
    if (levels)
        DW_TRY(map_levels(levels, (uint8_t *)definition->data + definition->size - batch->count,
                          batch->count, err));
    return convert_batch(run, batch, &column->open.counts, &column->open.values, err);
}

/* Removes and returns the entries that continue the previous batch's last row. */
static dw_parquet_batch take_end_of_row(dw_parquet_batch *batch, const dw_parquet_node *leaf)
{
    dw_parquet_batch end = {0, 0, batch->repetition, batch->definition, .values = batch->values};
    for (; end.count < batch->count && end.repetition[end.count] != 0; end.count++)
        end.value_count += end.definition[end.count] == leaf->definition;
    size_t width = dw_value_is_sliced(&leaf->type) ? sizeof(dw_str) : dw_value_width(&leaf->type);
    *batch = (dw_parquet_batch){batch->count - end.count, batch->value_count - end.value_count,
                                end.repetition + end.count, end.definition + end.count,
                                .values = (const char *)end.values + end.value_count * width};
    return end;
}

static dw_code convert_page(dw_worker *worker, dw_conversion_run *run, dw_error *err)
{
    enum {
        BATCH_BYTES = 256 * 1024
    };
    dw_chunk_reader *reader = &worker->reader;
    dw_parquet_column *column = &worker->column;
    const dw_converter *converter = run->converter;
    bool splits = dw_worker_converted_size(worker) > DW_LONGEST_PAGE;
    if (splits && converter->plain_width == 0) { /* a full batch of long texts would be huge */
        size_t each = dw_page_uses_dictionary(&reader->page)
                          ? reader->dictionary.longest
                          : (size_t)reader->page.uncompressed_size / reader->left_in_page;
        reader->decoder.batch_limit =
            dw_min(reader->decoder.batch_limit, 1 + BATCH_BYTES / (each + 1));
    }
    worker->has_new_page_breaks |= splits;
    while (reader->left_in_page > 0) {
        dw_parquet_batch batch;
        DW_TRY(dw_chunk_read(reader, &batch, err));
        if (splits && dw_column_page_is_full(column)) {
            dw_parquet_batch end = take_end_of_row(&batch, reader->leaf);
            DW_TRY(append_batch(worker, run, &end, err));
            if (batch.count > 0 ||
                column->open.values.size + column->open.definition.size > DW_LONGEST_PAGE)
                dw_column_close_page(column);
        }
        DW_TRY(append_batch(worker, run, &batch, err));
        DW_TRY(dw_worker_drain(worker, err));
    }
    dw_column_close_page(column);
    return DW_OK;
}

static dw_code transcode_page(dw_worker *worker, dw_conversion_run *run, bool *keeps_dictionary,
                              dw_error *err)
{
    const dw_page *page = &worker->reader.page;
    if (page->type == PAGE_DICTIONARY)
        return convert_dictionary(worker, run->converter, keeps_dictionary, err);
    if (worker->plan->only_checks)
        return check_page(worker, run, &(dw_page_counts){0}, err);
    bool keeps_values =
        run->converter->keeps_bytes && !worker->plan->leaves[worker->piece.leaf].has_new_levels &&
        dw_parquet_encoding_is_portable(worker->plan->footer, worker->piece.leaf, page->encoding);
    if (dw_page_uses_dictionary(page) ? *keeps_dictionary : keeps_values)
        return keep_page(worker, run, err);
    return convert_page(worker, run, err);
}

static dw_code convert_pages(dw_worker *worker, dw_error *err)
{
    dw_chunk_reader *reader = &worker->reader;
    const dw_piece *piece = &worker->piece;
    /* Where hidden rows matter, the entries before a piece are rows; see may_be_cut(). */
    dw_cleanup(dw_conversion_run_free)
        dw_conversion_run run = {.converter = worker->plan->leaves[piece->leaf].converter,
                                 .leaf = reader->leaf,
                                 .next_row = piece->first_row + piece->pages.entries_before};
    bool found = false, keeps_dictionary = false;
    if (piece->follows_dictionary) {
        DW_TRY(dw_chunk_next_page(reader, &found, err));
        DW_TRY(convert_dictionary(worker, run.converter, &keeps_dictionary, err));
    }
    dw_chunk_reader_narrow(reader, piece->pages);
    for (;;) {
        DW_TRY(dw_worker_next_page(worker, &found, err));
        if (!found)
            break;
        DW_TRY(transcode_page(worker, &run, &keeps_dictionary, err));
        DW_TRY(dw_worker_drain(worker, err));
    }
    worker->replaced_values = run.replaced_values;
    return DW_OK;
}

/* Without `existing`, every entry is filled. */
static dw_code fill_entries(dw_worker *worker, const dw_parquet_batch *existing, size_t count,
                            dw_error *err)
{
    const dw_parquet_fill *fill = worker->plan->leaves[worker->piece.leaf].fill;
    dw_parquet_column *column = &worker->column;
    int64_t row = worker->piece.first_row + column->chunk.row_count + column->open.counts.row_count;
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

static dw_code fill_constant(dw_worker *worker, const dw_parquet_constant *constant, size_t count,
                             dw_error *err)
{
    dw_parquet_column *column = &worker->column;
    dw_value_kind kind = dw_value_kind_of(&constant->type);
    for (size_t i = 0; i < count; i++) {
        if (constant->is_null)
            dw_parquet_put_nulls(column, 0, 0, 1);
        else if (kind == DW_VALUE_INTEGER)
            dw_parquet_put_integer(column, 0, constant->value.integer);
        else if (kind == DW_VALUE_REAL)
            dw_parquet_put_real(column, 0, constant->value.real);
        else
            dw_parquet_put_bytes(column, 0, constant->value.bytes);
    }
    return dw_worker_drain(worker, err);
}

static dw_code fill_added(dw_worker *worker, dw_error *err)
{
    const dw_parquet_constant *constant = worker->plan->leaves[worker->piece.leaf].fill->constant;
    int64_t rows = worker->plan->footer->row_groups[worker->piece.group].row_count;
    for (size_t left = (size_t)rows, step; left > 0; left -= step) {
        step = dw_min(left, DW_BATCH_SIZE);
        DW_TRY(constant ? fill_constant(worker, constant, step, err)
                        : fill_entries(worker, NULL, step, err));
    }
    return DW_OK;
}

static dw_code fill_pages(dw_worker *worker, dw_error *err)
{
    bool is_added = worker->piece.leaf >= worker->plan->footer->leaf_count;
    worker->has_new_page_breaks = true;
    DW_TRY(is_added ? fill_added(worker, err) : fill_existing(worker, err));
    dw_column_close_page(&worker->column);
    return DW_OK;
}

dw_code dw_transcode_piece(dw_worker *worker, const dw_piece *piece, dw_error *err)
{
    DW_TRY(dw_worker_begin(worker, piece, err));
    return worker->plan->leaves[piece->leaf].change ? convert_pages(worker, err)
                                                    : fill_pages(worker, err);
}
