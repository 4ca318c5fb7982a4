/* A rewrite on this machine: plan, work and finish, a batch at a time. */
#include "upkeep/census.h"
#include "upkeep/copy.h"
#include "upkeep/run.h"

/* Later passes take the files that arrived or were overtaken during the one before. Jobs may go on
 * adding narrow files, so there must be a last. */
#define MAX_PASSES 4

typedef struct {
    dw_run run;
    dw_meter *meter;
    json_t *columns; /* an object: its keys are the columns that were narrow */
} rewriting;

static dw_code rewrite_batch(void *context, const dw_file_action *sources, size_t count,
                             dw_error *err)
{
    rewriting *rewrite = context;
    dw_store *store = dw_table_store(rewrite->run.table);
    dw_cleanup(dw_shape_free) dw_shape shape = {0};
    DW_TRY(dw_shape_for_writing(rewrite->run.table, &shape, NULL, err));
    dw_cleanup(dw_freep) dw_swap *swaps = dw_alloc(count, sizeof *swaps);
    for (size_t i = 0; i < count; i++)
        swaps[i].source = sources[i];

    dw_code code = dw_swap_write(store, &shape, swaps, count, rewrite->meter, err);
    if (code == DW_OK)
        code = dw_run_swap(&rewrite->run, swaps, count, false, err);
    for (size_t i = 0; i < count; i++) {
        /* No one else knows these files, so only a commit of unknown outcome can name them. */
        if (swaps[i].state != DW_SWAP_DONE && code != DW_UNKNOWN)
            dw_copy_discard(store, dw_buf_str(&swaps[i].copy));
        dw_swap_free(&swaps[i]);
    }
    return code;
}

static void note_columns(rewriting *rewrite, const dw_tally *tally)
{
    const dw_schema *schema = tally->shape.metadata->schema;
    dw_cleanup(dw_arena_free) dw_arena paths = {0};
    for (size_t i = 0; i < dw_schema_field_count(schema); i++)
        if (tally->files_by_field[i] > 0)
            json_object_set_new(rewrite->columns, dw_field_path(dw_schema_field(schema, i), &paths),
                                json_null());
}

/* Sets *done if there was nothing left to try. */
static dw_code rewrite_pass(rewriting *rewrite, const dw_monitor *monitor, bool *done,
                            dw_error *err)
{
    dw_run *run = &rewrite->run;
    dw_cleanup(dw_tally_free) dw_tally tally = {0};
    DW_TRY(dw_census_take(run->table, monitor, &tally, err));
    note_columns(rewrite, &tally);
    for (size_t i = 0; i < tally.unreadable.entries.count; i++)
        dw_run_refuse(run, tally.unreadable.entries.items[i].key,
                      tally.unreadable.entries.items[i].pointer);

    dw_cleanup(dw_map_free) dw_map wanted = {0};
    int64_t bytes = 0;
    for (size_t i = 0; i < tally.narrow.entries.count; i++) {
        const dw_map_entry *file = &tally.narrow.entries.items[i];
        if (!dw_run_has_refused(run, file->key)) {
            dw_map_put(&wanted, file->key, NULL);
            bytes = dw_add_size(bytes, file->number);
        }
    }
    dw_tally_free(&tally);
    int64_t files = (int64_t)wanted.entries.count;
    *done = files == 0 || run->call.dry_run;
    if (run->call.dry_run) {
        run->files = files;
        run->bytes = bytes;
        return DW_OK;
    }
    dw_progress *progress = &rewrite->meter->progress;
    progress->files_total = progress->files_done + files;
    progress->bytes_total = dw_add_size(progress->bytes_done, bytes);
    return dw_run_each_batch(run, &wanted, rewrite_batch, rewrite, err);
}

static void rewriting_free(rewriting *rewrite)
{
    dw_run_free(&rewrite->run);
    json_decref(rewrite->columns);
}

dw_code dw_table_rewrite(dw_table *table, const dw_call *call, bool prune,
                         const dw_monitor *monitor, dw_outcome *out, dw_error *err)
{
    dw_meter meter = DW_METER(monitor, "rewriting", 0, 0);
    dw_cleanup(rewriting_free) rewriting rewrite = {.meter = &meter, .columns = json_object()};
    DW_TRY(dw_run_begin(&rewrite.run, table, call, out, err));
    bool done = false;
    for (int pass = 0; pass < MAX_PASSES && !done; pass++)
        DW_TRY(rewrite_pass(&rewrite, pass == 0 ? monitor : NULL, &done, err));

    json_t *columns = json_array();
    for (void *at = json_object_iter(rewrite.columns); at;
         at = json_object_iter_next(rewrite.columns, at))
        json_array_append_new(columns, json_string(json_object_iter_key(at)));
    json_object_set_new(out->reply, "columns", columns);
    return dw_run_end(&rewrite.run, prune, err);
}
