/* The pages of a chunk that is widened or filled. */
#include "budget.h"
#include "codec.h"
#include "convert.h"
#include "dw/limits.h"
#include "rewrite.h"
#include "value.h"

/* A page that would grow past this is split, inside a row if need be. */
enum {
    LONGEST_PAGE = 5 * 1024 * 1024
};

enum {
    OUTPUT_COPIES = 4, /* values, then with their levels, then compressed, then with a header */
    SPLIT_PAGE_BYTES = 512 * 1024,
    STREAM_BYTES = 4 * 1024 * 1024 /* with zstd's window */
};

static size_t output_memory(const dw_rewrite *rewrite)
{
    const dw_page *page = &rewrite->reader.page;
    const dw_parquet_node *leaf = rewrite->column.leaf;
    size_t entries = page->entry_count > 0 ? (size_t)page->entry_count : 0;
    size_t size = entries * dw_value_width(&leaf->type);
    if (page->type != PAGE_DICTIONARY && size > LONGEST_PAGE)
        size = leaf->repetition_level ? LONGEST_PAGE : SPLIT_PAGE_BYTES;
    return OUTPUT_COPIES * size;
}

/* Waits until there is memory for the page whose header has just been read. */
static void admit_page(void *context)
{
    dw_rewrite *rewrite = context;
    const dw_chunk_reader *reader = &rewrite->reader;
    const dw_page *page = &reader->page;
    size_t needed = output_memory(rewrite) + reader->window.stride;
    if (reader->is_streamed) /* its levels stay, at a few bits each */
        needed += STREAM_BYTES + (size_t)page->entry_count / 4;
    else /* a page that is kept is copied to the output */
        needed += 2 * page->body.size + (size_t)page->uncompressed_size;
    size_t *most =
        page->type == PAGE_DICTIONARY ? &rewrite->dictionary_memory : &rewrite->page_memory;
    *most = needed > *most ? needed : *most;
    dw_budget_claim(&rewrite->claimed, rewrite->dictionary_memory + rewrite->page_memory);
}

void dw_rewrite_release_pages(dw_rewrite *rewrite)
{
    dw_window window = {.file = rewrite->sink.source, .stride = rewrite->reader.window.stride};
    dw_chunk_reader_free(&rewrite->reader);
    rewrite->reader = (dw_chunk_reader){.window = window};
    dw_column_free(&rewrite->column);
    rewrite->page_memory = rewrite->dictionary_memory = 0;
    dw_budget_release(&rewrite->claimed);
}

/* Passes finished pages on, so that a chunk is never held whole. */
static dw_code drain(dw_rewrite *rewrite, dw_error *err)
{
    DW_TRY(dw_sink_write(&rewrite->sink, dw_buf_str(&rewrite->column.pages), err));
    rewrite->column.pages.size = 0;
    return dw_rewrite_advance(rewrite, 0, err);
}

static dw_code next_page(dw_rewrite *rewrite, bool *found, dw_error *err)
{
    int64_t before = rewrite->reader.offset;
    DW_TRY(dw_chunk_next_page(&rewrite->reader, found, err));
    return dw_rewrite_advance(rewrite, rewrite->reader.offset - before, err);
}

static dw_code tally_batch(const dw_converter *converter, const dw_parquet_node *leaf,
                           const dw_parquet_batch *batch, dw_page_tally *tally, dw_error *err)
{
    size_t rows = batch->count;
    for (size_t i = 0; leaf->repetition_level && i < batch->count; i++)
        rows -= batch->repetition[i] != 0;
    tally->row_count += (int64_t)rows;
    if (tally->stats.entry_count == 0)
        tally->starts_inside_row = batch->repetition[0] != 0;
    return dw_convert_check(converter, batch, &tally->stats, err);
}

/* Entries that no row uses may hold anything, so values are checked as pages refer to them. */
static dw_code widen_dictionary(dw_rewrite *rewrite, const dw_converter *converter, dw_error *err)
{
    dw_chunk_reader *reader = &rewrite->reader;
    const dw_dictionary *dictionary = &reader->dictionary;
    if (dictionary->count * dw_value_width(&converter->to) > DW_MAX_PAGE_BYTES)
        return dw_parquet_too_large(err, "a dictionary of %zu values is too large to widen",
                                    dictionary->count);
    DW_TRY(dw_decoder_start(&reader->decoder, &converter->from, ENCODING_PLAIN, dictionary,
                            dw_buf_str(&dictionary->plain), err));
    dw_buf *widened = &rewrite->column.open.values;
    dw_parquet_batch batch = {.values = &reader->values};
    for (size_t left = dictionary->count; left > 0; left -= batch.value_count) {
        batch.value_count = dw_smaller(left, DW_BATCH_SIZE);
        if (!reader->decoder.read(&reader->decoder, &reader->values, batch.value_count))
            return dw_parquet_corrupt(err, "a dictionary is malformed");
        dw_convert_values(converter, &batch, widened);
    }
    dw_column_add_dictionary(&rewrite->column, dw_buf_str(widened), dictionary->count,
                             reader->page.encoding);
    widened->size = 0;
    return DW_OK;
}

/* The body stays as it is; it is decoded only for the statistics and the checks. */
static dw_code keep_page(dw_rewrite *rewrite, const dw_converter *converter, dw_error *err)
{
    dw_chunk_reader *reader = &rewrite->reader;
    dw_page_tally tally = {0};
    while (reader->left_in_page > 0) {
        dw_parquet_batch batch;
        DW_TRY(dw_chunk_read(reader, &batch, err));
        DW_TRY(tally_batch(converter, reader->leaf, &batch, &tally, err));
        DW_TRY(dw_rewrite_advance(rewrite, 0, err));
    }
    dw_column_add_page(&rewrite->column, &reader->page, &tally);
    if (!reader->is_streamed)
        return DW_OK;
    DW_TRY(drain(rewrite, err));
    return dw_sink_copy(&rewrite->sink, reader->page.body_offset, (int64_t)reader->page.body.size,
                        err);
}

static dw_code append_batch(dw_parquet_column *column, const dw_converter *converter,
                            const dw_parquet_batch *batch, dw_error *err)
{
    if (batch->count == 0)
        return DW_OK;
    DW_TRY(tally_batch(converter, column->leaf, batch, &column->open.tally, err));
    if (column->leaf->repetition_level)
        dw_buf_append(&column->open.repetition, batch->repetition, batch->count);
    dw_buf_append(&column->open.definition, batch->definition, batch->count);
    dw_convert_values(converter, batch, &column->open.values);
    return DW_OK;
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

static dw_code convert_page(dw_rewrite *rewrite, const dw_converter *converter, dw_error *err)
{
    dw_chunk_reader *reader = &rewrite->reader;
    dw_parquet_column *column = &rewrite->column;
    size_t width = dw_value_width(&converter->to);
    bool splits = reader->left_in_page * (width ? width : 1) > LONGEST_PAGE;
    bool keeps_streams =
        reader->page.encoding == ENCODING_STREAM_SPLIT && converter->from.physical == DW_PQ_FLOAT;
    column->encoding = keeps_streams ? ENCODING_STREAM_SPLIT : ENCODING_PLAIN;
    rewrite->has_new_page_breaks |= splits;
    while (reader->left_in_page > 0) {
        dw_parquet_batch batch;
        DW_TRY(dw_chunk_read(reader, &batch, err));
        if (splits && dw_column_page_is_full(column)) {
            dw_parquet_batch end = take_end_of_row(&batch, reader->leaf);
            DW_TRY(append_batch(column, converter, &end, err));
            if (batch.count > 0 ||
                column->open.values.size + column->open.definition.size > LONGEST_PAGE)
                dw_column_close_page(column);
        }
        DW_TRY(append_batch(column, converter, &batch, err));
        DW_TRY(drain(rewrite, err));
    }
    dw_column_close_page(column);
    return DW_OK;
}

static dw_code widen_pages(dw_rewrite *rewrite, const dw_leaf_plan *leaf, dw_error *err)
{
    const dw_chunk_reader *reader = &rewrite->reader;
    dw_converter converter =
        dw_converter_new(rewrite->plan.footer, &reader->leaf->type, &leaf->target.type);
    for (;;) {
        bool found = false;
        DW_TRY(next_page(rewrite, &found, err));
        if (!found)
            return DW_OK;
        if (converter.has_no_values) /* a dictionary page has no entries to convert */
            DW_TRY(convert_page(rewrite, &converter, err));
        else if (reader->page.type == PAGE_DICTIONARY)
            DW_TRY(widen_dictionary(rewrite, &converter, err));
        else if (converter.keeps_bytes || dw_page_uses_dictionary(&reader->page))
            DW_TRY(keep_page(rewrite, &converter, err));
        else
            DW_TRY(convert_page(rewrite, &converter, err));
        DW_TRY(drain(rewrite, err));
    }
}

/* Without `existing`, every entry is filled. */
static dw_code fill_entries(dw_rewrite *rewrite, const dw_parquet_fill *fill,
                            const dw_parquet_batch *existing, size_t count, dw_error *err)
{
    dw_parquet_column *column = &rewrite->column;
    int64_t row = rewrite->first_row + column->chunk.row_count + column->open.tally.row_count;
    for (size_t i = 0, next_value = 0; i < count; i++, row++) {
        int64_t value = existing && existing->definition[i]
                            ? existing->int64s[next_value++]
                            : fill->base + (fill->add_row_index ? row : 0);
        dw_parquet_put_integer(column, 0, value);
    }
    return drain(rewrite, err);
}

static dw_code fill_existing(dw_rewrite *rewrite, const dw_parquet_fill *fill, dw_error *err)
{
    for (bool found = true; found;) {
        DW_TRY(next_page(rewrite, &found, err));
        while (rewrite->reader.left_in_page > 0) {
            dw_parquet_batch batch;
            DW_TRY(dw_chunk_read(&rewrite->reader, &batch, err));
            DW_TRY(fill_entries(rewrite, fill, &batch, batch.count, err));
        }
    }
    return DW_OK;
}

static dw_code fill_added(dw_rewrite *rewrite, const dw_parquet_fill *fill, int64_t row_count,
                          dw_error *err)
{
    for (size_t left = (size_t)row_count, step; left > 0; left -= step) {
        step = dw_smaller(left, DW_BATCH_SIZE);
        DW_TRY(fill_entries(rewrite, fill, NULL, step, err));
    }
    return DW_OK;
}

static int32_t codec_for_added(const dw_parquet_footer *footer, size_t group)
{
    int32_t codec = footer->leaf_count ? footer->row_groups[group].chunks[0].codec : -1;
    return dw_codec_is_supported(codec) ? codec : DW_PQ_SNAPPY;
}

dw_code dw_rewrite_pages(dw_rewrite *rewrite, size_t group, size_t leaf_index, dw_error *err)
{
    const dw_parquet_footer *footer = rewrite->plan.footer;
    const dw_leaf_plan *leaf = &rewrite->plan.leaves[leaf_index];
    bool is_added = leaf_index >= footer->leaf_count;
    rewrite->reader.may_stream = true;
    rewrite->reader.admit = admit_page;
    rewrite->reader.context = rewrite;
    if (!is_added)
        dw_chunk_reader_start(&rewrite->reader, footer, group, leaf_index);
    dw_column_start(&rewrite->column, &leaf->target,
                    is_added ? codec_for_added(footer, group) : rewrite->reader.chunk->codec);
    rewrite->has_new_page_breaks = !leaf->change;
    if (leaf->change)
        return widen_pages(rewrite, leaf, err);
    DW_TRY(is_added ? fill_added(rewrite, leaf->fill, footer->row_groups[group].row_count, err)
                    : fill_existing(rewrite, leaf->fill, err));
    dw_column_close_page(&rewrite->column);
    return drain(rewrite, err);
}
