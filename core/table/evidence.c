#include "evidence.h"

#include "dw/limits.h"
#include "dw/system.h"

#include <stdlib.h>

#define SLICES_PER_THREAD 8
#define FILES_PER_BATCH 4096

bool dw_is_evidence(dw_code code)
{
    return code == DW_NOT_FOUND || code == DW_INVALID || code == DW_CORRUPT ||
           code == DW_UNSUPPORTED || code == DW_TOO_LARGE;
}

/* A small file is not worth the read that tells its footer's size. */
static void claim_footer(dw_claim *memory, dw_reader *reader)
{
    static dw_budget footers = DW_BUDGET(DW_MAX_PROBE_MEMORY);
    if (reader->info.size < DW_MIB)
        return;
    memory->budget = &footers;
    dw_claim_raise(memory, memory->bytes + 2 * dw_parquet_footer_size(reader));
}

static dw_code read_footer(dw_store *store, const dw_file_action *file, bool make_durable,
                           dw_claim *memory, dw_parquet_footer **out, dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    dw_cleanup(dw_reader_closep) dw_reader *reader = NULL;

    if (!dw_path_to_key(store, file->path, &key))
        return dw_fail(err, DW_INVALID, "path_outside_table", "it lies outside the table");
    DW_TRY(
        store->ops->open(store, dw_buf_cstr(&key), file->size < 0 ? -1 : file->size, &reader, err));
    if (make_durable)
        DW_TRY(store->ops->make_durable(store, dw_buf_cstr(&key), err));
    claim_footer(memory, reader);
    return dw_parquet_footer_read(reader, out, err);
}

dw_code dw_probe_file(dw_store *store, const dw_file_action *file, bool make_durable, dw_probe *out,
                      dw_error *err)
{
    return dw_probe_beside(out, store, file, make_durable, out, err);
}

dw_code dw_probe_beside(dw_probe *first, dw_store *store, const dw_file_action *file,
                        bool make_durable, dw_probe *out, dw_error *err)
{
    out->footer = NULL;
    out->failure.code =
        read_footer(store, file, make_durable, &first->memory, &out->footer, &out->failure);
    if (out->failure.code == DW_OK || dw_is_evidence(out->failure.code))
        return DW_OK;
    *err = out->failure;
    return err->code;
}

dw_evidence dw_probe_evidence(const dw_probe *probe)
{
    return (dw_evidence){.footer = probe->footer,
                         .failure = probe->failure.code == DW_OK ? NULL : &probe->failure};
}

void dw_probe_free(dw_probe *probe)
{
    dw_parquet_footer_freep(&probe->footer);
    if (probe->memory.budget)
        dw_claim_release(&probe->memory);
}

typedef struct {
    dw_findings findings;
    dw_report report;
} slice;

typedef struct {
    size_t count, slice_count;
    slice *slices;
    dw_judge judge;
    void *context;
} judging;

static dw_code judge_slice(void *context, size_t index, dw_error *err)
{
    const judging *all = context;
    size_t end = all->count * (index + 1) / all->slice_count;

    for (size_t i = all->count * index / all->slice_count; i < end; i++)
        DW_TRY(all->judge(all->context, i, &all->slices[index].report, err));
    return DW_OK;
}

dw_code dw_judge_each(dw_store *store, size_t count, dw_judge judge, void *context,
                      dw_report *report, dw_error *err)
{
    if (count <= 1)
        return count == 0 ? DW_OK : judge(context, 0, report, err);

    size_t threads = store->parallelism > 0 ? store->parallelism : 1;
    size_t slice_count = count < threads * SLICES_PER_THREAD ? count : threads * SLICES_PER_THREAD;
    judging all = {count, slice_count, dw_alloc(slice_count, sizeof(slice)), judge, context};
    for (size_t i = 0; i < slice_count; i++)
        all.slices[i].report = (dw_report){.findings = &all.slices[i].findings,
                                           .version = report->version,
                                           .in_history = report->in_history};

    dw_code code = dw_parallel(slice_count, threads, judge_slice, &all, err);
    for (size_t i = 0; i < slice_count; i++) {
        dw_report_merge(report, &all.slices[i].report);
        dw_findings_free(&all.slices[i].findings);
    }
    free(all.slices);
    return code;
}

typedef struct {
    dw_store *store;
    dw_file_judge judge;
    void *context;
    dw_report *report;
    DW_VECTOR(dw_file_action) files;
    dw_arena arena;
} batch;

static dw_code judge_batched(void *context, size_t index, dw_report *report, dw_error *err)
{
    const batch *b = context;
    return b->judge(b->context, &b->files.items[index], report, err);
}

static dw_code flush(batch *b, dw_error *err)
{
    DW_TRY(dw_judge_each(b->store, b->files.count, judge_batched, b, b->report, err));
    b->files.count = 0;
    dw_arena_free(&b->arena);
    return DW_OK;
}

static dw_code gather(void *context, const dw_file_action *file, dw_error *err)
{
    batch *b = context;
    *dw_vector_push(&b->files) = dw_file_copy(file, &b->arena);
    return b->files.count < FILES_PER_BATCH ? DW_OK : flush(b, err);
}

dw_code dw_judge_live_files(dw_store *store, const dw_snapshot *snapshot, bool with_stats,
                            dw_file_judge judge, void *context, dw_report *report, dw_error *err)
{
    batch b = {.store = store, .judge = judge, .context = context, .report = report};
    dw_file_action file;
    dw_code code = DW_OK;

    if (with_stats)
        code = dw_log_scan_files(store, dw_snapshot_version(snapshot), gather, &b, err);
    else
        for (size_t at = 0; code == DW_OK && dw_snapshot_next_file(snapshot, &at, &file);)
            code = gather(&b, &file, err);
    if (code == DW_OK)
        code = flush(&b, err);
    free(b.files.items);
    dw_arena_free(&b.arena);
    return code;
}
