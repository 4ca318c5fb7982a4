#include "copy.h"

#include "dw/file_schema.h"
#include "dw/limits.h"
#include "dw/parquet_widen.h"
#include "dw/system.h"
#include "evidence.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define NAME_PREFIX "part-"
#define UUID_LENGTH (sizeof(dw_uuid) - 1)

typedef struct {
    dw_parquet_fill items[2];
    size_t count;
} row_fills;

typedef struct {
    dw_store *store;
    const dw_shape *shape;
    const dw_file_action *source;
    dw_meter *meter;
    int64_t bytes_left; /* that the meter has not been told of */
} copying;

bool dw_is_file_fault(dw_code code)
{
    return dw_is_evidence(code) || code == DW_REFUSED;
}

size_t dw_copy_threads(void)
{
    /* Twice the cores, because a thread spends much of its time waiting for the store. */
    return 2 * dw_cpu_count();
}

bool dw_shape_tracks_rows(const dw_shape *shape)
{
    return dw_protocol_has(shape->protocol, DW_FEATURE_ROW_TRACKING) &&
           dw_property_bool(shape->metadata, "delta.enableRowTracking", false);
}

/* A new path gets fresh default row ids, so the copy must store the present ones. */
static row_fills fills_for(const dw_shape *shape, const dw_file_action *source)
{
    row_fills fills = {0};
    if (!dw_shape_tracks_rows(shape))
        return fills;
    const dw_parquet_fill wanted[] = {
        {dw_property_text(shape->metadata, DW_ROW_ID_COLUMN), source->base_row_id, true},
        {dw_property_text(shape->metadata, DW_ROW_VERSION_COLUMN),
         source->default_row_commit_version, false},
    };
    for (size_t i = 0; i < DW_COUNT(wanted); i++)
        if (wanted[i].name && wanted[i].base != DW_NO_VALUE)
            fills.items[fills.count++] = wanted[i];
    return fills;
}

/* FNV-1a: unlike dw_hash(), it is the same in every process. */
static void put_stable_hash(dw_buf *out, dw_str text)
{
    uint32_t hash = 2166136261U;
    for (size_t i = 0; i < text.size; i++)
        hash = (hash ^ (uint8_t)text.data[i]) * 16777619U;
    dw_buf_printf(out, "-%08" PRIx32, hash);
}

/* Appends the key of a copy. Returns the length of *out before the hash of the row ids. */
static size_t put_copy_key(dw_buf *out, dw_str source_key, int64_t source_size,
                           const row_fills *fills, const char *uuid)
{
    const char *slash = memrchr(source_key.data, '/', source_key.size);
    dw_buf_append(out, source_key.data, slash ? (size_t)(slash + 1 - source_key.data) : 0);
    dw_buf_puts(out, NAME_PREFIX);
    dw_buf_append(out, uuid, UUID_LENGTH);

    dw_cleanup(dw_buf_free) dw_buf facts = {0};
    dw_buf_printf(&facts, "%" PRId64 " %.*s", source_size, DW_STR_ARG(source_key));
    put_stable_hash(out, dw_buf_str(&facts));
    size_t source_end = out->size;
    facts.size = 0;
    for (size_t i = 0; i < fills->count; i++)
        dw_buf_printf(&facts, "%" PRId64 " %s\n", fills->items[i].base, fills->items[i].name);
    put_stable_hash(out, dw_buf_str(&facts));
    dw_buf_puts(out, ".parquet");
    return source_end;
}

dw_lineage dw_copy_lineage(dw_store *store, const dw_shape *shape, const dw_file_action *source,
                           dw_str path)
{
    dw_cleanup(dw_buf_free) dw_buf source_key = {0};
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    if (!dw_path_to_key(store, source->path, &source_key) || !dw_path_to_key(store, path, &key))
        return DW_COPY_FOREIGN;
    const char *slash = strrchr(dw_buf_cstr(&key), '/');
    const char *name = slash ? slash + 1 : key.data;
    if (strlen(name) < strlen(NAME_PREFIX) + UUID_LENGTH)
        return DW_COPY_FOREIGN;

    row_fills fills = fills_for(shape, source);
    dw_cleanup(dw_buf_free) dw_buf expected = {0};
    size_t source_end = put_copy_key(&expected, dw_buf_str(&source_key), source->size, &fills,
                                     name + strlen(NAME_PREFIX));
    if (key.size != expected.size || memcmp(key.data, expected.data, source_end) != 0)
        return DW_COPY_FOREIGN;
    return memcmp(key.data, expected.data, key.size) == 0 ? DW_COPY_CURRENT : DW_COPY_STALE;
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
    bytes = bytes < copy->bytes_left ? bytes : copy->bytes_left;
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
    dw_cleanup(dw_claim_release) dw_claim memory = {0};
    claim_file(&memory, store, reader);
    dw_cleanup(dw_parquet_footer_freep) dw_parquet_footer *footer = NULL;
    DW_TRY(dw_parquet_footer_read(reader, &footer, err));

    dw_cleanup(dw_freep) dw_parquet_change *changes =
        dw_alloc(footer->leaf_count + 1, sizeof *changes);
    row_fills fills = fills_for(copy->shape, copy->source);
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
    put_copy_key(&key, dw_buf_str(&source_key), copy->source->size, &fills, dw_uuid_new().text);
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
    if (code == DW_OK || dw_is_file_fault(code))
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

static bool is_filled(const row_fills *fills, const dw_parquet_node *leaf)
{
    for (size_t i = 0; i < fills->count; i++)
        if (!leaf->parent->parent && strcmp(leaf->name, fills->items[i].name) == 0)
            return true;
    return false;
}

static bool same_type(const dw_parquet_type *a, const dw_parquet_type *b)
{
    return a->physical == b->physical && a->logical == b->logical && a->bits == b->bits &&
           a->precision == b->precision && a->scale == b->scale && a->unit == b->unit &&
           a->is_unsigned == b->is_unsigned;
}

/* A widened leaf keeps its entries. Any other keeps its very bytes. */
static bool keeps_leaf(const dw_parquet_footer *original, const dw_parquet_footer *copy,
                       size_t leaf, const row_fills *fills)
{
    const dw_parquet_node *before = original->leaves[leaf];
    const dw_parquet_node *after = copy->leaves[leaf];
    bool copied = same_type(&before->type, &after->type) && !is_filled(fills, before);
    for (size_t group = 0; group < original->row_group_count; group++) {
        const dw_parquet_chunk *from = &original->row_groups[group].chunks[leaf];
        const dw_parquet_chunk *to = &copy->row_groups[group].chunks[leaf];
        if (from->entry_count != to->entry_count ||
            (copied && (from->size != to->size || !dw_str_equal(from->statistics, to->statistics))))
            return false;
    }
    return strcmp(before->name, after->name) == 0;
}

dw_code dw_copy_compare(const dw_shape *shape, const dw_file_action *source,
                        const dw_parquet_footer *original, const dw_parquet_footer *copy,
                        dw_error *err)
{
    if (copy->row_count != original->row_count ||
        copy->row_group_count != original->row_group_count)
        return dw_fail(err, DW_CORRUPT, "copy_differs",
                       "its copy has %" PRId64 " rows in %zu groups, not %" PRId64 " in %zu",
                       copy->row_count, copy->row_group_count, original->row_count,
                       original->row_group_count);
    row_fills fills = fills_for(shape, source);
    for (size_t leaf = 0; leaf < original->leaf_count; leaf++)
        if (leaf >= copy->leaf_count || !keeps_leaf(original, copy, leaf, &fills))
            return dw_fail(err, DW_CORRUPT, "copy_differs", "its copy differs in the column %s",
                           original->leaves[leaf]->name);
    for (size_t i = 0; i < fills.count; i++) {
        const dw_parquet_field *filled = dw_parquet_child(&copy->root, fills.items[i].name);
        if (!filled || filled->shape != DW_PQ_FIELD_LEAF ||
            dw_parquet_leaf_stats(copy, filled->node->first_leaf).null_count > 0)
            return dw_fail(err, DW_CORRUPT, "copy_differs", "its copy lacks values for %s",
                           fills.items[i].name);
    }
    return DW_OK;
}
