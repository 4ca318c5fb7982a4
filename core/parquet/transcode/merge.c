/* The work goes in rounds. A round takes the same rows of the same sources for every column, so
 * between two rounds all columns stand at the end of a row, and a row group can be written. */
#include "dw/parquet_merge.h"

#include "dw/limits.h"
#include "dw/stored_type.h"
#include "dw/system.h"
#include "format/rle.h"
#include "format/schema.h"
#include "format/stats.h"
#include "format/value.h"
#include "transcode/convert.h"
#include "write/chunk_writer.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#define ROUND_BYTES (8 * DW_MIB)      /* of the sources, as stored */
#define ROW_GROUP_BYTES (24 * DW_MIB) /* as held */
#define ROW_GROUP_ROWS ((int64_t)1 << 20)
#define SLICE_BYTES (DW_MIB / 4)
#define MOST_COLUMNS_WITH_SCRATCH 16

/* One column of the new file, and its place in the current source. */
typedef struct {
    dw_parquet_column *out;
    dw_type type;
    dw_new_dictionary dictionary;
    dw_conversion_run run;
    dw_converter converter;
    dw_parquet_reader *reader;
    dw_parquet_batch batch;
    size_t entry, value; /* the next of the batch */
    int64_t next_row;    /* of the source */
    bool row_is_hidden;
    size_t index;     /* among the columns, and the feeds of a source */
    int64_t spent_us; /* in the last round */
} merged_column;

struct dw_merger {
    dw_parquet_writer *writer;
    dw_code (*pulse)(void *context, dw_error *err);
    void *context;
    DW_VECTOR(merged_column *) columns;  /* in the order in which a round starts them */
    int64_t written_bytes, written_rows; /* of finished row groups */
};

/* From the columns' place in the first source up to `end_row` of the last. */
typedef struct {
    dw_merger *merger;
    const dw_merge_source *sources;
    size_t count;
    int64_t end_row;
} round_of_rows;

/* Some entries of a batch, with the levels of the new file. */
typedef struct {
    dw_parquet_batch batch;
    int64_t row_count;
    uint8_t repetition[DW_BATCH_SIZE], definition[DW_BATCH_SIZE];
    dw_str values[DW_BATCH_SIZE]; /* room for any kind */
} slice;

dw_merger *dw_merger_new(dw_writer *out, dw_parquet_codec codec,
                         dw_code (*pulse)(void *context, dw_error *err), void *context)
{
    dw_merger *merger = dw_alloc(1, sizeof *merger);
    merger->writer = dw_parquet_writer_new(out, codec);
    merger->pulse = pulse;
    merger->context = context;
    return merger;
}

void dw_merger_freep(dw_merger **merger)
{
    if (!*merger)
        return;
    dw_parquet_writer_free((*merger)->writer);
    for (size_t i = 0; i < (*merger)->columns.count; i++) {
        merged_column *column = (*merger)->columns.items[i];
        dw_parquet_reader_free(column->reader);
        dw_conversion_run_free(&column->run);
        dw_new_dictionary_free(&column->dictionary);
        free(column);
    }
    free((*merger)->columns.items);
    free(*merger);
    *merger = NULL;
}

dw_parquet_writer *dw_merger_writer(dw_merger *merger)
{
    return merger->writer;
}

void dw_merger_add_column(dw_merger *merger, const char *name, dw_parquet_repetition repetition,
                          const dw_type *type)
{
    merged_column *column = *dw_vector_push(&merger->columns) = dw_alloc(1, sizeof *column);
    column->index = merger->columns.count - 1;
    dw_parquet_type stored = {0};
    dw_parquet_type_for(type, &stored);
    column->type =
        (dw_type){.kind = type->kind, .precision = type->precision, .scale = type->scale};
    column->out = dw_parquet_add_column(merger->writer, name, repetition, stored);
    column->out->compressor = NULL; /* each column has a thread already */
    column->out->dictionary = &column->dictionary;
    column->run = (dw_conversion_run){.converter = &column->converter, .leaf = column->out->leaf};
}

/* Values. Text and floats that keep their type need no converter. */

static void keep_text_bound(dw_buf *space, dw_str text, dw_parquet_value *bound)
{
    space->size = 0;
    dw_buf_put(space, text);
    bound->bytes = dw_buf_str(space);
}

static void bound_texts(merged_column *column, dw_str min, dw_str max)
{
    dw_parquet_stats *stats = &column->out->open.counts.stats;
    if (!stats->has_min || dw_str_compare(min, stats->min.bytes) < 0)
        keep_text_bound(&column->run.min, min, &stats->min);
    if (!stats->has_max || dw_str_compare(max, stats->max.bytes) > 0)
        keep_text_bound(&column->run.max, max, &stats->max);
    dw_stats_mark_bounded(stats);
}

/* A text's first eight bytes as a number. Where two of these differ, they order as their texts do.
 * It reads eight bytes, however short the text. */
static inline uint64_t head_of(dw_str text)
{
    uint64_t word;
    memcpy(&word, text.data, sizeof word);
    uint64_t beyond = text.size < sizeof word ? UINT64_MAX >> (8 * text.size) : 0;
    return __builtin_bswap64(word) & ~beyond;
}

/* `plain` holds the texts with their length prefixes, and has eight bytes of room after them. */
static void bound_plain_texts(merged_column *column, const char *plain, const dw_str *texts,
                              size_t count)
{
    dw_str min = {plain + sizeof(uint32_t), texts[0].size}, max = min;
    uint64_t min_head = head_of(min), max_head = min_head;
    for (size_t i = 0; i < count; i++) {
        dw_str text = {plain + sizeof(uint32_t), texts[i].size};
        uint64_t head = head_of(text);
        if (head >= max_head && dw_str_compare(text, max) > 0) {
            max = text;
            max_head = head;
        } else if (head <= min_head && dw_str_compare(text, min) < 0) {
            min = text;
            min_head = head;
        }
        plain = text.data + text.size;
    }
    bound_texts(column, min, max);
}

static void put_texts(merged_column *column, const dw_str *texts, size_t count)
{
    size_t size = count * sizeof(uint32_t);
    for (size_t i = 0; i < count; i++)
        size += texts[i].size;
    char *plain = dw_buf_reserve(&column->out->open.values, size + sizeof(uint64_t)), *next = plain;
    for (size_t i = 0; i < count; i++) {
        memcpy(next, &(uint32_t){(uint32_t)texts[i].size}, sizeof(uint32_t));
        if (texts[i].size > 0)
            memcpy(next + sizeof(uint32_t), texts[i].data, texts[i].size);
        next += sizeof(uint32_t) + texts[i].size;
    }
    column->out->open.values.size += size;
    bound_plain_texts(column, plain, texts, count);
}

static void put_reals(dw_page_entries *page, const dw_parquet_batch *batch, size_t width)
{
    dw_parquet_stats *stats = &page->counts.stats;
    double min = stats->has_min ? stats->min.real : INFINITY;
    double max = stats->has_max ? stats->max.real : -INFINITY;
    for (size_t i = 0; i < batch->value_count; i++) {
        double value = width == sizeof(float) ? batch->floats[i] : batch->doubles[i];
        min = value < min ? value : min;
        max = value > max ? value : max;
        stats->nan_count += isnan(value) != 0;
    }
    if (min <= max) {
        stats->min.real = min;
        stats->max.real = max;
        dw_stats_mark_bounded(stats);
    }
    dw_buf_append(&page->values, batch->values, batch->value_count * width);
}

static dw_code put_slice(merged_column *column, const slice *taken, dw_error *err)
{
    const dw_parquet_batch *batch = &taken->batch;
    const dw_parquet_type *from = &column->converter.from, *to = &column->out->leaf->type;
    dw_page_entries *page = &column->out->open;
    if (batch->count == 0)
        return DW_OK;
    if (batch->repetition[0] == 0 && dw_column_page_is_full(column->out))
        dw_column_close_page(column->out);
    if (column->out->leaf->repetition_level)
        dw_buf_append(&page->repetition, batch->repetition, batch->count);
    dw_buf_append(&page->definition, batch->definition, batch->count);
    page->counts.row_count += taken->row_count;

    bool keeps_type = from->physical == to->physical && !column->converter.has_no_values;
    if (batch->value_count > 0) {
        if (keeps_type && to->physical == DW_PQ_BYTE_ARRAY)
            put_texts(column, batch->bytes, batch->value_count);
        else if (keeps_type && dw_type_is_floating(&column->type))
            put_reals(page, batch, dw_value_width(to));
        else
            return dw_convert_batch(&column->run, batch, &page->counts.stats, &page->values, err);
    }
    page->counts.stats.entry_count += (int64_t)batch->count;
    page->counts.stats.null_count += (int64_t)(batch->count - batch->value_count);
    return DW_OK;
}

/* Levels. */

static inline bool is_hidden(const dw_merge_source *source, int64_t row)
{
    return source->hidden.set && source->hidden.contains(source->hidden.set, row);
}

static size_t batch_width(const dw_parquet_type *type)
{
    return dw_value_is_sliced(type) ? sizeof(dw_str) : dw_value_width(type);
}

/* The common case, in which each entry is a visible row with a value. False if it is another. */
static bool take_dense(merged_column *column, const dw_merge_source *source,
                       const dw_merge_feed *feed, int64_t end_row, slice *out)
{
    const dw_parquet_node *leaf = source->footer->leaves[feed->leaf];
    const dw_parquet_batch *batch = &column->batch;
    if (source->hidden.set || feed->is_absent || leaf->repetition_level > 0 ||
        batch->value_count < batch->count)
        return false;
    size_t count = dw_min(batch->count - column->entry, (size_t)(end_row - column->next_row));
    if (leaf->type.physical == DW_PQ_BYTE_ARRAY) {
        size_t fitting = 0;
        for (size_t bytes = 0; fitting < count && bytes < SLICE_BYTES; fitting++)
            bytes += batch->bytes[column->value + fitting].size;
        count = fitting;
    }
    memset(out->definition, feed->levels[leaf->definition], count);
    out->batch = (dw_parquet_batch){.count = count,
                                    .value_count = count,
                                    .repetition = batch->repetition,
                                    .definition = out->definition,
                                    .values = (const char *)batch->values +
                                              column->value * batch_width(&leaf->type)};
    out->row_count = (int64_t)count;
    column->entry += count;
    column->value += count;
    column->next_row += (int64_t)count;
    return true;
}

/* Takes at least one entry. It stops before `end_row`, and before a row that may start a page. */
static dw_code take_entries(merged_column *column, const dw_merge_source *source,
                            const dw_merge_feed *feed, int64_t end_row, slice *out, dw_error *err)
{
    const dw_parquet_node *leaf = source->footer->leaves[feed->leaf];
    const dw_parquet_batch *batch = &column->batch;
    size_t width = batch_width(&leaf->type), count = 0, values = 0, bytes = 0;
    bool page_is_full = dw_column_page_is_full(column->out);
    out->row_count = 0;
    for (; column->entry < batch->count; column->entry++) {
        uint8_t repetition = batch->repetition[column->entry];
        uint8_t definition = batch->definition[column->entry];
        if (repetition == 0) {
            if (column->next_row == end_row || bytes >= SLICE_BYTES || (page_is_full && count > 0))
                break;
            column->row_is_hidden = is_hidden(source, column->next_row++);
        }
        size_t index = column->value;
        column->value += definition == leaf->definition;
        if (column->row_is_hidden || (feed->is_absent && repetition > feed->struct_repetition))
            continue;
        if (feed->levels[definition] == DW_FORBIDDEN_LEVEL)
            return dw_fail(err, DW_ERR_PARQUET_UNSUPPORTED,
                           "it has a null where the table allows none");
        out->row_count += repetition == 0;
        out->repetition[count] = repetition;
        out->definition[count++] = feed->levels[definition];
        if (definition != leaf->definition || feed->is_absent)
            continue;
        memcpy((char *)out->values + values++ * width, (const char *)batch->values + index * width,
               width);
        bytes += leaf->type.physical == DW_PQ_BYTE_ARRAY ? batch->bytes[index].size : 0;
    }
    out->batch = (dw_parquet_batch){.count = count,
                                    .value_count = values,
                                    .repetition = out->repetition,
                                    .definition = out->definition,
                                    .values = out->values};
    return DW_OK;
}

/* Afterwards the batch has an entry left, unless the leaf is at its end. */
static dw_code refill(merged_column *column, dw_error *err)
{
    if (column->entry < column->batch.count)
        return DW_OK;
    column->entry = column->value = 0;
    return dw_parquet_read(column->reader, &column->batch, err);
}

static dw_code copy_rows(merged_column *column, const dw_merge_source *source,
                         const dw_merge_feed *feed, int64_t end_row, dw_error *err)
{
    slice taken;
    for (;;) {
        DW_TRY(refill(column, err));
        if (column->batch.count == 0 ||
            (column->next_row == end_row && column->batch.repetition[column->entry] == 0))
            return DW_OK;
        if ((!take_dense(column, source, feed, end_row, &taken) &&
             take_entries(column, source, feed, end_row, &taken, err) != DW_OK) ||
            put_slice(column, &taken, err) != DW_OK)
            return dw_parquet_error_in_column(column->out->leaf, err);
    }
}

static void put_constant(merged_column *column, const dw_parquet_constant *constant)
{
    if (!constant || constant->is_null) {
        dw_parquet_put_nulls(column->out, 0, 0, 1);
    } else if (dw_value_kind_of(&constant->type) == DW_VALUE_INTEGER) {
        dw_parquet_put_integer(column->out, 0, constant->value.integer);
    } else if (dw_value_kind_of(&constant->type) == DW_VALUE_REAL) {
        dw_parquet_put_real(column->out, 0, constant->value.real);
    } else {
        dw_parquet_put_bytes(column->out, 0, constant->value.bytes);
        bound_texts(column, constant->value.bytes, constant->value.bytes);
    }
}

static dw_code fill_rows(merged_column *column, const dw_merge_source *source,
                         const dw_merge_feed *feed, int64_t end_row, dw_error *err)
{
    const dw_parquet_fill *fill = feed->fill;
    if (!fill && !source->hidden.set) {
        dw_parquet_put_nulls(column->out, 0, 0, (size_t)(end_row - column->next_row));
        column->next_row = end_row;
    }
    for (; column->next_row < end_row; column->next_row++) {
        const int64_t *stored = NULL;
        if (column->reader) {
            DW_TRY(refill(column, err));
            if (column->batch.count == 0)
                return dw_parquet_corrupt(err, "a column has fewer rows than its file");
            uint8_t present = source->footer->leaves[feed->leaf]->definition;
            if (column->batch.definition[column->entry++] == present)
                stored = &column->batch.int64s[column->value++];
        }
        if (is_hidden(source, column->next_row))
            continue;
        if (stored)
            dw_parquet_put_integer(column->out, 0, *stored);
        else if (fill && !fill->constant)
            dw_parquet_put_integer(column->out, 0,
                                   fill->base + (fill->add_row_index ? column->next_row : 0));
        else
            put_constant(column, fill ? fill->constant : NULL);
    }
    return DW_OK;
}

/* Sources. */

/* Spark moves the early dates and times of a file in its legacy calendar, and other readers do not.
 * The new file cannot be right for both, so such a value is refused. */
static void refuse_moved_times(dw_converter *converter, const dw_parquet_footer *footer)
{
    enum {
        FIRST_DAY_OF_1900 = -25567
    };
    dw_type_kind kind = converter->converted_to.kind;
    if ((kind != DW_TYPE_DATE && kind != DW_TYPE_TIMESTAMP) ||
        !dw_parquet_has_legacy_calendar(footer))
        return;
    converter->earliest =
        kind == DW_TYPE_DATE ? DW_FIRST_GREGORIAN_DAY : FIRST_DAY_OF_1900 * DW_MICROS_PER_DAY;
}

static dw_code enter_source(merged_column *column, const dw_merge_source *source,
                            const dw_merge_feed *feed, dw_error *err)
{
    const dw_parquet_footer *footer = source->footer;
    if (feed->leaf == DW_NO_LEAF)
        return DW_OK;
    if (!feed->is_absent && !feed->fill) {
        dw_parquet_change change;
        if (!dw_parquet_plan_conversion(footer, feed->leaf, &column->type, &column->type,
                                        &change)) {
            dw_error_set(err, DW_ERR_PARQUET_CANNOT_WIDEN, "it cannot be read as %s",
                         dw_type_name(&column->type).text);
            return dw_parquet_error_in_column(footer->leaves[feed->leaf], err);
        }
        column->converter = dw_converter_new(footer, &change, (dw_hidden_rows){0});
        refuse_moved_times(&column->converter, footer);
    }
    column->reader =
        dw_parquet_reader_new(source->file, footer, feed->leaf, 0, footer->row_group_count);
    dw_parquet_reader_stream(column->reader);
    return DW_OK;
}

/* Reads on to the leaf's end, where the reader checks its number of rows. */
static dw_code leave_source(merged_column *column, dw_error *err)
{
    if (column->reader)
        DW_TRY(refill(column, err));
    if (column->batch.count > 0)
        return dw_parquet_corrupt(err, "a column has more rows than its file");
    dw_parquet_reader_freep(&column->reader);
    column->next_row = 0;
    return DW_OK;
}

static dw_code run_column(void *context, size_t index, dw_error *err)
{
    const round_of_rows *work = context;
    merged_column *column = work->merger->columns.items[index];
    int64_t started_us = dw_monotonic_us();
    for (size_t i = 0; i < work->count; i++) {
        const dw_merge_source *source = &work->sources[i];
        const dw_merge_feed *feed = &source->feeds[column->index];
        int64_t end_row = i + 1 == work->count ? work->end_row : source->footer->row_count;
        if (source->footer->row_count == 0)
            continue;
        if (column->next_row == 0)
            DW_TRY(enter_source(column, source, feed, err));
        DW_TRY(feed->fill || feed->leaf == DW_NO_LEAF
                   ? fill_rows(column, source, feed, end_row, err)
                   : copy_rows(column, source, feed, end_row, err));
        if (end_row == source->footer->row_count)
            DW_TRY(leave_source(column, err));
    }
    if (work->merger->columns.count > MOST_COLUMNS_WITH_SCRATCH) {
        dw_buf_free(&column->out->plain);
        dw_buf_free(&column->out->packed);
    }
    column->spent_us = dw_monotonic_us() - started_us;
    return DW_OK;
}

static int compare_slowest_first(const void *a, const void *b)
{
    return DW_ORDER((*(merged_column *const *)b)->spent_us, (*(merged_column *const *)a)->spent_us);
}

/* A slow column that started last would leave the other threads idle. */
static dw_code run_round(round_of_rows *work, size_t threads, dw_error *err)
{
    dw_merger *merger = work->merger;
    DW_TRY(dw_parallel(merger->columns.count, threads, run_column, work, err));
    qsort(merger->columns.items, merger->columns.count, sizeof(merged_column *),
          compare_slowest_first);
    return DW_OK;
}

/* Row groups. */

static int64_t open_rows(const dw_merger *merger)
{
    const dw_parquet_column *first = merger->columns.items[0]->out;
    return first->closed_rows + first->open.counts.row_count;
}

static int64_t held_bytes(const dw_merger *merger)
{
    size_t bytes = 0;
    for (size_t i = 0; i < merger->columns.count; i++) {
        const merged_column *column = merger->columns.items[i];
        bytes += column->out->pages.size + column->out->open.values.size +
                 column->out->open.definition.size + column->dictionary.values.size;
    }
    return (int64_t)bytes;
}

static dw_code close_chunk(void *context, size_t index, dw_error *err)
{
    (void)err;
    const dw_merger *merger = context;
    dw_column_close_chunk(merger->columns.items[index]->out);
    return DW_OK;
}

static dw_code end_row_group(dw_merger *merger, size_t threads, dw_error *err)
{
    DW_TRY(dw_parallel(merger->columns.count, threads, close_chunk, merger, err));
    merger->written_bytes += held_bytes(merger);
    merger->written_rows += open_rows(merger);
    return dw_parquet_end_row_group(merger->writer, err);
}

/* Takes sources, from `first_row` of the first on, until the round or the row group is full. */
static round_of_rows plan_round(dw_merger *merger, const dw_merge_source *sources, size_t count,
                                int64_t first_row)
{
    round_of_rows work = {.merger = merger, .sources = sources};
    int64_t rows_left = dw_max(ROW_GROUP_ROWS - open_rows(merger), 1);
    double bytes_left = ROUND_BYTES;
    while (work.count < count && rows_left > 0 && bytes_left > 0) {
        const dw_parquet_footer *footer = sources[work.count++].footer;
        double row_bytes = (double)footer->file_size / (double)dw_max(footer->row_count, 1);
        int64_t rows = dw_min(footer->row_count - first_row, rows_left);
        if ((double)rows * row_bytes > bytes_left + row_bytes)
            rows = (int64_t)(bytes_left / row_bytes) + 1;
        work.end_row = first_row + rows;
        if (work.end_row < footer->row_count)
            break;
        rows_left -= rows;
        bytes_left -= (double)rows * row_bytes;
        first_row = 0;
    }
    return work;
}

dw_code dw_merger_add(dw_merger *merger, const dw_merge_source *sources, size_t count,
                      size_t threads, dw_error *err)
{
    uint64_t expected = (uint64_t)(merger->written_rows + open_rows(merger));
    for (size_t i = 0; i < count; i++)
        expected += (uint64_t)(sources[i].footer->row_count - sources[i].hidden_count);
    for (int64_t first_row = 0; count > 0;) {
        if (merger->pulse)
            DW_TRY(merger->pulse(merger->context, err));
        if (open_rows(merger) >= ROW_GROUP_ROWS || held_bytes(merger) >= ROW_GROUP_BYTES)
            DW_TRY(end_row_group(merger, threads, err));
        round_of_rows work = plan_round(merger, sources, count, first_row);
        DW_TRY(run_round(&work, threads, err));
        bool is_inside = work.end_row < sources[work.count - 1].footer->row_count;
        first_row = is_inside ? work.end_row : 0;
        sources += work.count - is_inside;
        count -= work.count - is_inside;
    }
    if ((uint64_t)(merger->written_rows + open_rows(merger)) != expected)
        return dw_parquet_corrupt(err, "its deletion vector names rows that it does not have");
    return DW_OK;
}

int64_t dw_merger_size_bound(const dw_merger *merger)
{
    return merger->written_bytes + held_bytes(merger);
}

int64_t dw_merger_measure(dw_merger *merger)
{
    for (size_t i = 0; i < merger->columns.count; i++)
        dw_column_close_page(merger->columns.items[i]->out);
    return dw_merger_size_bound(merger);
}

dw_code dw_merger_finish(dw_merger *merger, size_t threads, dw_error *err)
{
    DW_TRY(end_row_group(merger, threads, err));
    return dw_parquet_writer_finish(merger->writer, err);
}
