#include "indexes.h"

#include "dw/limits.h"
#include "stats.h"
#include "thrift.h"

enum {
    BLOOM_HEADER_ROOM = 256,
    BOUNDARY_UNORDERED = 0
};

static void find_in_column(dw_cursor *in, dw_placed_chunk *chunk)
{
    for (dw_thrift_field field = {0}; dw_thrift_next(in, &field);) {
        if (field.id == COLUMN_UNCOMPRESSED_SIZE)
            chunk->uncompressed_size = dw_thrift_int(in, field);
        else if (field.id == COLUMN_BLOOM_FILTER)
            chunk->indexes[DW_BLOOM_FILTER].offset = dw_thrift_int(in, field);
        else if (field.id == COLUMN_BLOOM_FILTER_SIZE)
            chunk->indexes[DW_BLOOM_FILTER].size = dw_thrift_i32(in, field);
        else
            dw_thrift_skip(in, field);
    }
}

void dw_indexes_find(const dw_parquet_chunk *source, dw_placed_chunk *chunk)
{
    dw_cursor in = dw_cursor_of(source->encoded);
    for (dw_thrift_field field = {0}; dw_thrift_next(&in, &field);) {
        if (field.id == CHUNK_COLUMN && field.type == DW_THRIFT_STRUCT)
            find_in_column(&in, chunk);
        else if (field.id == CHUNK_OFFSET_INDEX)
            chunk->indexes[DW_OFFSET_INDEX].offset = dw_thrift_int(&in, field);
        else if (field.id == CHUNK_OFFSET_INDEX_SIZE)
            chunk->indexes[DW_OFFSET_INDEX].size = dw_thrift_i32(&in, field);
        else if (field.id == CHUNK_COLUMN_INDEX)
            chunk->indexes[DW_COLUMN_INDEX].offset = dw_thrift_int(&in, field);
        else if (field.id == CHUNK_COLUMN_INDEX_SIZE)
            chunk->indexes[DW_COLUMN_INDEX].size = dw_thrift_i32(&in, field);
        else
            dw_thrift_skip(&in, field);
    }
}

static void build_offset_index(dw_buf *out, const dw_parquet_column *column, int64_t chunk_offset)
{
    dw_thrift_writer index = {.out = out};
    dw_thrift_put_list(&index, OFFSET_INDEX_LOCATIONS, DW_THRIFT_STRUCT, column->index.count);
    for (size_t i = 0; i < column->index.count; i++) {
        const dw_page_summary *page = &column->index.items[i];
        dw_thrift_writer location = {.out = out};
        dw_thrift_put_i64(&location, LOCATION_OFFSET, chunk_offset + page->offset);
        dw_thrift_put_i32(&location, LOCATION_SIZE, page->size);
        dw_thrift_put_i64(&location, LOCATION_FIRST_ROW, page->first_row);
        dw_thrift_end(&location);
    }
    dw_thrift_end(&index);
}

static void put_page_bounds(dw_thrift_writer *index, const dw_parquet_column *column, bool is_max)
{
    dw_cleanup(dw_buf_free) dw_buf bound = {0};
    dw_thrift_put_list(index, is_max ? INDEX_MAXES : INDEX_MINS, DW_THRIFT_BINARY,
                       column->index.count);
    for (size_t i = 0; i < column->index.count; i++) {
        const dw_parquet_stats *stats = &column->index.items[i].stats;
        bound.size = 0;
        if (stats->has_min)
            dw_stats_put_bound(&bound, &column->leaf->type, stats, is_max);
        dw_thrift_put_binary_element(index->out, dw_buf_str(&bound));
    }
}

static void build_column_index(dw_buf *out, const dw_parquet_column *column)
{
    const dw_page_summary *pages = column->index.items;
    dw_thrift_writer index = {.out = out};
    dw_thrift_put_list(&index, INDEX_NULL_PAGES, DW_THRIFT_TRUE, column->index.count);
    for (size_t i = 0; i < column->index.count; i++)
        dw_buf_putc(out, pages[i].stats.has_min ? DW_THRIFT_FALSE : DW_THRIFT_TRUE);
    put_page_bounds(&index, column, false);
    put_page_bounds(&index, column, true);
    dw_thrift_put_i32(&index, INDEX_BOUNDARY_ORDER, BOUNDARY_UNORDERED);
    dw_thrift_put_list(&index, INDEX_NULL_COUNTS, DW_THRIFT_I64, column->index.count);
    for (size_t i = 0; i < column->index.count; i++)
        dw_put_zigzag(out, pages[i].stats.null_count);
    dw_thrift_end(&index);
}

static dw_index hold(dw_rewrite *rewrite, dw_buf *built)
{
    dw_index index = {.size = (int64_t)built->size,
                      .rebuilt = dw_arena_copy(&rewrite->arena, dw_buf_str(built))};
    rewrite->rebuilt_bytes += index.size;
    built->size = 0;
    return index;
}

void dw_indexes_rebuild(dw_rewrite *rewrite, dw_placed_chunk *chunk)
{
    const dw_parquet_column *column = &rewrite->open;
    bool was_indexed = chunk->indexes[DW_OFFSET_INDEX].offset > 0;
    /* Filters must skip no differently than before: Spark 4.2 misreads a delta-encoded column when
     * another column's index makes it skip part of a page. For NaN, see dw_stats_write(). */
    bool keeps_bounds = chunk->indexes[DW_COLUMN_INDEX].offset > 0 &&
                        !rewrite->has_new_page_breaks && column->chunk.stats.nan_count == 0;
    memset(chunk->indexes, 0, sizeof chunk->indexes);
    if (!was_indexed || column->chunk.splits_a_row || column->chunk.has_unlisted_pages ||
        column->index.count == 0 || rewrite->rebuilt_bytes > DW_MAX_REBUILT_INDEX_MEMORY)
        return;
    dw_cleanup(dw_buf_free) dw_buf built = {0};
    build_offset_index(&built, column, chunk->offset);
    chunk->indexes[DW_OFFSET_INDEX] = hold(rewrite, &built);
    if (keeps_bounds) {
        build_column_index(&built, column);
        chunk->indexes[DW_COLUMN_INDEX] = hold(rewrite, &built);
    }
}

typedef struct {
    dw_rewrite *rewrite;
    int64_t end;    /* where the source's footer starts */
    int64_t budget; /* bytes left to copy, which indexes that overlap would exceed */
    dw_window window;
    dw_buf moved;
} index_writer;

static bool take_from_budget(index_writer *writer, const dw_index *index)
{
    if (index->offset <= 0 || index->size <= 0 || index->size > writer->end - index->offset ||
        index->size > writer->budget || index->size > DW_MAX_PAGE_BYTES)
        return false;
    writer->budget -= index->size;
    return true;
}

static void move_location(dw_cursor *in, const dw_parquet_chunk *source, int64_t new_offset,
                          dw_buf *out)
{
    dw_thrift_writer location = {.out = out};
    for (dw_thrift_field field = {0}; dw_thrift_next(in, &field);) {
        if (field.id != LOCATION_OFFSET) {
            dw_thrift_copy(&location, in, field);
            continue;
        }
        int64_t offset = dw_thrift_int(in, field);
        if (offset >= source->offset && offset < source->offset + source->size)
            dw_thrift_put_i64(&location, field.id, offset - source->offset + new_offset);
        else
            dw_cursor_fail(in);
    }
    dw_thrift_end(&location);
}

static bool move_offset_index(dw_str encoded, const dw_parquet_chunk *source, int64_t new_offset,
                              dw_buf *out)
{
    dw_cursor in = dw_cursor_of(encoded);
    dw_thrift_writer index = {.out = out};
    for (dw_thrift_field field = {0}; dw_thrift_next(&in, &field);) {
        if (field.id != OFFSET_INDEX_LOCATIONS) {
            dw_thrift_copy(&index, &in, field);
            continue;
        }
        size_t count = dw_thrift_structs(&in, field);
        dw_thrift_put_list(&index, field.id, DW_THRIFT_STRUCT, count);
        for (size_t i = 0; i < count; i++)
            move_location(&in, source, new_offset, out);
    }
    dw_thrift_end(&index);
    return !in.failed;
}

static dw_code write_bytes(dw_rewrite *rewrite, dw_str bytes, dw_index *index, dw_error *err)
{
    *index = (dw_index){.offset = rewrite->sink.size, .size = (int64_t)bytes.size};
    return dw_sink_write(&rewrite->sink, bytes, err);
}

static dw_code write_offset_index(index_writer *writer, const dw_parquet_chunk *source,
                                  dw_placed_chunk *chunk, dw_error *err)
{
    dw_index *index = &chunk->indexes[DW_OFFSET_INDEX];
    dw_str encoded = {0};
    DW_TRY(dw_window_get(&writer->window, index->offset, (size_t)index->size, writer->end, &encoded,
                         err));
    encoded.size = (size_t)index->size;
    writer->moved.size = 0;
    if (move_offset_index(encoded, source, chunk->offset, &writer->moved))
        return write_bytes(writer->rewrite, dw_buf_str(&writer->moved), index, err);
    *index = chunk->indexes[DW_COLUMN_INDEX] = (dw_index){0};
    return DW_OK;
}

/* Older writers state the size only in the filter's own header. */
static dw_code measure_bloom_filter(index_writer *writer, dw_index *index, dw_error *err)
{
    if (index->size > 0 || index->offset <= 0 || index->offset >= writer->end)
        return DW_OK;
    char header[BLOOM_HEADER_ROOM];
    size_t size = dw_smaller(sizeof header, (size_t)(writer->end - index->offset));
    dw_reader *file = writer->rewrite->sink.source;
    DW_TRY(file->read(file, index->offset, size, header, err));
    dw_cursor in = dw_cursor_of((dw_str){header, size});
    int64_t bitset_size = -1;
    for (dw_thrift_field field = {0}; dw_thrift_next(&in, &field);) {
        int32_t value = dw_thrift_i32(&in, field);
        bitset_size = field.id == BLOOM_BITSET_SIZE ? value : bitset_size;
    }
    index->size = in.failed || bitset_size < 0 ? 0 : bitset_size + (in.next - header);
    return DW_OK;
}

static dw_code write_index(index_writer *writer, dw_index_kind kind, size_t group, size_t leaf,
                           dw_error *err)
{
    dw_rewrite *rewrite = writer->rewrite;
    dw_placed_chunk *chunk = dw_rewrite_chunk(rewrite, group, leaf);
    dw_index *index = &chunk->indexes[kind];
    if (index->rebuilt)
        return write_bytes(rewrite, (dw_str){index->rebuilt, (size_t)index->size}, index, err);
    if (kind == DW_BLOOM_FILTER)
        DW_TRY(measure_bloom_filter(writer, index, err));
    if (!take_from_budget(writer, index)) {
        *index = (dw_index){0};
        return DW_OK;
    }
    if (kind == DW_OFFSET_INDEX)
        return write_offset_index(writer, &rewrite->plan.footer->row_groups[group].chunks[leaf],
                                  chunk, err);
    if (kind == DW_BLOOM_FILTER)
        return dw_rewrite_copy(rewrite, index->offset, index->size, &index->offset, err);
    dw_str held = {0};
    DW_TRY(dw_window_get(&writer->window, index->offset, (size_t)index->size, writer->end, &held,
                         err));
    return write_bytes(rewrite, (dw_str){held.data, (size_t)index->size}, index, err);
}

static dw_code write_all(index_writer *writer, dw_error *err)
{
    const dw_rewrite_plan *plan = &writer->rewrite->plan;
    for (dw_index_kind kind = 0; kind < DW_INDEX_KINDS; kind++)
        for (size_t group = 0; group < plan->footer->row_group_count; group++)
            for (size_t leaf = 0; leaf < plan->leaf_count; leaf++)
                DW_TRY(write_index(writer, kind, group, leaf, err));
    return DW_OK;
}

dw_code dw_indexes_write(dw_rewrite *rewrite, dw_error *err)
{
    const dw_parquet_footer *footer = rewrite->plan.footer;
    int64_t end = footer->file_size - TRAILER_SIZE - (int64_t)footer->encoded.size;
    index_writer writer = {
        .rewrite = rewrite, .end = end, .budget = end, .window.file = rewrite->sink.source};
    dw_code code = write_all(&writer, err);
    dw_window_free(&writer.window);
    dw_buf_free(&writer.moved);
    return code;
}
