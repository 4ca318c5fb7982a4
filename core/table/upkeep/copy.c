#include "upkeep/copy.h"

#include "dw/budget.h"
#include "dw/file_schema.h"
#include "dw/limits.h"
#include "dw/system.h"
#include "upkeep/lineage.h"

typedef struct {
    dw_store *store;
    const dw_shape *shape;
    const dw_file_action *source;
    dw_meter *meter;
    int64_t bytes_left; /* that the meter has not been told of */
} copying;

bool dw_spares_other_files(dw_code code)
{
    return dw_is_fault_of_file(code) || code == DW_REFUSED;
}

size_t dw_copy_threads(void)
{
    enum {
        MOST_THREADS = 64 /* the memory for pages has no room for more */
    };
    /* Twice the cores, because a thread spends much of its time waiting for the store. */
    return dw_smaller(2 * dw_cpu_count(), MOST_THREADS);
}

static dw_code unfit_column(const dw_file_column *column, dw_error *err)
{
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    dw_error_set(err, DW_UNSUPPORTED, "file_type_mismatch",
                 "it stores %s as %s, which does not widen to %s",
                 dw_file_column_path(column, &arena), dw_type_name(&column->file_type).text,
                 dw_type_name(&column->field->type).text);
    return dw_error_hint(err, "replace the file with one that has the table's types");
}

/* `changes` has room for each leaf. */
static dw_code list_changes(const dw_shape *shape, const dw_parquet_footer *footer,
                            dw_parquet_change *changes, size_t *count, dw_error *err)
{
    dw_cleanup(dw_file_match_free) dw_file_match match =
        dw_match_file(footer, shape->metadata, shape->protocol);
    for (size_t i = 0; i < match.columns.count; i++) {
        const dw_file_column *column = &match.columns.items[i];
        if (!column->field || !column->stored || column->fit == DW_FIT_SAME)
            continue;
        bool widens = column->fit == DW_FIT_NARROWER || column->fit == DW_FIT_NEEDS_COPY;
        if (widens && dw_parquet_type_for(&column->field->type, &changes[*count].to))
            changes[(*count)++].leaf = column->leaf;
        else if (column->field->history_count > 0)
            return unfit_column(column, err);
    }
    return DW_OK;
}

static bool report_bytes(void *context, int64_t bytes)
{
    copying *copy = context;
    dw_error cancelled;
    bytes = dw_smaller(bytes, copy->bytes_left);
    copy->bytes_left -= bytes;
    return dw_meter_advance(copy->meter, 0, bytes, &cancelled) == DW_OK;
}

static dw_code write_file(dw_store *store, const char *key, dw_reader *reader,
                          const dw_parquet_footer *footer, const dw_parquet_widening *widening,
                          dw_error *err)
{
    dw_cleanup(dw_writer_closep) dw_writer *writer = NULL;
    DW_TRY(store->ops->create(store, key, &writer, err));
    DW_TRY(dw_parquet_widen(reader, footer, widening, writer, err));
    dw_code code = writer->finish(writer, err);
    if (code == DW_OK)
        return DW_OK;
    /* The file may have appeared all the same. Whatever went wrong, nothing was committed. */
    dw_error ignored;
    store->ops->remove(store, key, &ignored);
    return err->code = DW_STORAGE;
}

/* Waits until there is memory to copy one more file. */
static void claim_file(dw_claim *memory, const dw_store *store, dw_reader *source)
{
    static dw_budget files = DW_BUDGET(DW_MAX_REWRITE_FILE_MEMORY);
    int64_t size = source->info.size;
    memory->budget = &files;
    dw_claim_raise(memory, dw_parquet_widen_memory(size, dw_parquet_footer_size(source)) +
                               dw_writer_memory(store, size));
}

static dw_code write_copy(copying *copy, dw_buf *path, dw_error *err)
{
    dw_store *store = copy->store;
    dw_cleanup(dw_buf_free) dw_buf source_key = {0};
    if (!dw_path_to_key(store, copy->source->path, &source_key))
        return dw_fail(err, DW_INVALID, "path_outside_table", "it lies outside the table");
    dw_cleanup(dw_reader_closep) dw_reader *reader = NULL;
    DW_TRY(store->ops->open(store, dw_buf_cstr(&source_key), copy->source->size, &reader, err));
    dw_cleanup(dw_claim_give_back) dw_claim memory = {0};
    claim_file(&memory, store, reader);
    dw_cleanup(dw_parquet_footer_freep) dw_parquet_footer *footer = NULL;
    DW_TRY(dw_parquet_footer_read(reader, &footer, err));

    dw_cleanup(dw_freep) dw_parquet_change *changes =
        dw_alloc(footer->leaf_count + 1, sizeof *changes);
    dw_row_fills fills = dw_row_fills_for(copy->shape, copy->source);
    dw_parquet_widening widening = {.changes = changes,
                                    .fills = fills.items,
                                    .fill_count = fills.count,
                                    .threads = dw_copy_threads(),
                                    .has_cheap_reads = store->local_path != NULL,
                                    .progress = report_bytes,
                                    .context = copy};
    DW_TRY(list_changes(copy->shape, footer, changes, &widening.change_count, err));
    if (widening.change_count == 0)
        return DW_OK;

    dw_cleanup(dw_buf_free) dw_buf key = {0};
    dw_copy_put_key(&key, dw_buf_str(&source_key), copy->source->size, &fills);
    DW_TRY(write_file(store, dw_buf_cstr(&key), reader, footer, &widening, err));
    dw_path_from_key(path, dw_buf_str(&key));
    return DW_OK;
}

dw_code dw_copy_write(dw_store *store, const dw_shape *shape, const dw_file_action *source,
                      dw_meter *meter, dw_buf *path, dw_error *err)
{
    DW_TRY(dw_meter_advance(meter, 0, 0, err));
    copying copy = {store, shape, source, meter, source->size > 0 ? source->size : 0};
    dw_code code = write_copy(&copy, path, err);
    if (code == DW_CANCELLED)
        return dw_meter_advance(meter, 0, 0, err);
    /* A cancellation now is noticed by the next file, or before the commit. */
    dw_error later;
    if (code == DW_OK || dw_spares_other_files(code))
        (void)!dw_meter_advance(meter, 1, copy.bytes_left, &later);
    return code;
}

void dw_copy_discard(dw_store *store, dw_str path)
{
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    dw_error ignored;
    if (dw_path_to_key(store, path, &key))
        store->ops->remove(store, dw_buf_cstr(&key), &ignored);
}
