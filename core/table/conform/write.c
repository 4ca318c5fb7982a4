/* Writes the copy that a plan describes. */
#include "conform/conform.h"

#include "dw/limits.h"
#include "dw/system.h"

/* Stands in for a file in a dry run: it keeps enough of the end to read the footer back. */
typedef struct {
    dw_writer writer;
    dw_reader reader;
    dw_buf tail;
    size_t kept;
} rehearsal;

static void rehearsal_free(rehearsal *file)
{
    dw_buf_free(&file->tail);
}

static dw_code rehearse_write(dw_writer *writer, dw_str bytes, dw_error *err)
{
    (void)err;
    rehearsal *file = (rehearsal *)writer;
    if (file->tail.size > 2 * file->kept) {
        memmove(file->tail.data, file->tail.data + file->tail.size - file->kept, file->kept);
        file->tail.size = file->kept;
    }
    dw_buf_put(&file->tail, bytes);
    writer->size += (int64_t)bytes.size;
    return DW_OK;
}

static dw_code rehearse_copy(dw_writer *writer, dw_reader *from, int64_t offset, int64_t size,
                             dw_error *err)
{
    (void)from, (void)offset, (void)err;
    ((rehearsal *)writer)->tail.size = 0;
    writer->size += size;
    return DW_OK;
}

static dw_code rehearse_read(dw_reader *reader, int64_t offset, size_t size, void *out,
                             dw_error *err)
{
    (void)err;
    const rehearsal *file = (rehearsal *)((char *)reader - offsetof(rehearsal, reader));
    int64_t tail_start = reader->info.size - (int64_t)file->tail.size;
    size_t missing = offset < tail_start ? (size_t)(tail_start - offset) : 0;
    memset(out, 0, size);
    if (missing < size)
        memcpy((char *)out + missing, file->tail.data + (offset + (int64_t)missing - tail_start),
               size - missing);
    return DW_OK;
}

static dw_code rehearse(const dw_conform_plan *plan, const dw_transcode_request *request,
                        dw_conformed *out, dw_error *err)
{
    dw_cleanup(rehearsal_free) rehearsal copy = {
        .writer = {.write = rehearse_write, .copy = rehearse_copy},
        .reader = {.read = rehearse_read},
        .kept = 8 * plan->footer->encoded.size + DW_MIB,
    };
    DW_TRY(dw_parquet_transcode(plan->file, plan->footer, request, &copy.writer, err));
    out->info = copy.reader.info =
        (dw_file_info){.size = copy.writer.size, .modified_ms = dw_now_ms()};
    return dw_parquet_footer_read(&copy.reader, &out->footer, err);
}

static dw_code write_once(const dw_conform_plan *plan, const dw_transcode_request *request,
                          dw_store *store, const char *key, int64_t *size, dw_error *err)
{
    dw_cleanup(dw_writer_closep) dw_writer *writer = NULL;
    DW_TRY(dw_store_create_copy(store, key, plan->file, &writer, err));
    DW_TRY(dw_parquet_transcode(plan->file, plan->footer, request, writer, err));
    *size = writer->size;
    return writer->finish(writer, err);
}

/* A widening of a portable file keeps its layout, and with it the writer's embedded schemas. */
dw_transcode_request dw_conform_request(dw_conform_plan *plan, const dw_store *store)
{
    bool keeps_layout =
        plan->flaws.count == 0 && !plan->is_unmapped && plan->rules->types != DW_TYPES_CAST;
    for (size_t i = 0; i < plan->edits.count; i++)
        keeps_layout &= !plan->edits.items[i].is_left_out && !plan->edits.items[i].nesting;
    plan->layout = (dw_parquet_layout){.edits = plan->edits.items, .edit_count = plan->edits.count};
    return (dw_transcode_request){.changes = plan->changes.items,
                                  .change_count = plan->changes.count,
                                  .fills = &plan->stand_in,
                                  .fill_count = plan->stand_in.name != NULL,
                                  .layout = keeps_layout ? NULL : &plan->layout,
                                  .threads = dw_cpu_count(),
                                  .has_cheap_reads = store->capabilities.has_cheap_reads};
}

/* What was measured holds for each leaf that the copy has in the same type. Only floats and INT96
 * have been read so far, and a change of those is one of storage. */
static void carry_measures(dw_conform_plan *plan, dw_conformed *out)
{
    const dw_parquet_footer *source = plan->footer;
    out->measures = plan->measures;
    plan->measures = (dw_measures){0};
    dw_leaf_measure *leaves = out->measures.leaves;
    if (!leaves)
        return;
    bool *is_left_out = dw_arena_alloc(&plan->arena, source->leaf_count, sizeof *is_left_out);
    for (size_t i = 0; i < plan->edits.count; i++) {
        const dw_parquet_node *node = plan->edits.items[i].field->node;
        if (plan->edits.items[i].is_left_out)
            memset(is_left_out + node->first_leaf, true, node->leaf_count);
    }
    for (size_t from = 0, to = 0; from < source->leaf_count; from++) {
        if (is_left_out[from])
            continue;
        leaves[to] = leaves[from];
        leaves[to].is_read &=
            source->leaves[from]->type.physical == out->footer->leaves[to]->type.physical;
        to++;
    }
}

dw_code dw_conform_write(dw_conform_plan *plan, dw_store *store, const char *key, dw_conformed *out,
                         dw_error *err)
{
    dw_transcode_request request = dw_conform_request(plan, store);
    if (!key)
        return rehearse(plan, &request, out, err);
    dw_code code;
    int64_t size = 0;
    int tries = 0;
    do
        code = write_once(plan, &request, store, key, &size, err);
    while (dw_must_write_again(code, err, &tries));
    DW_TRY(code);

    dw_cleanup(dw_reader_closep) dw_reader *copy = NULL;
    DW_TRY(store->ops->open(store, key, size, &copy, err));
    out->info = copy->info;
    DW_TRY(dw_parquet_footer_read(copy, &out->footer, err));
    carry_measures(plan, out);
    const dw_definition *table = &plan->rules->table;
    dw_cleanup(dw_file_match_free) dw_file_match match =
        dw_match_file(out->footer, table->metadata, table->protocol);
    return dw_measure_for_stats(copy, out->footer, &match, table, &out->measures, err);
}

void dw_conformed_free(dw_conformed *copy)
{
    dw_parquet_footer_freep(&copy->footer);
    dw_measures_free(&copy->measures);
}
