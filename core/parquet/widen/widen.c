#include "crew.h"
#include "dw/limits.h"
#include "indexes.h"
#include "layout.h"
#include "new_footer.h"

static void rewrite_free(dw_rewrite *rewrite)
{
    dw_column_free(&rewrite->open);
    dw_sink_free(&rewrite->sink);
    dw_arena_free(&rewrite->arena);
}

dw_code dw_parquet_widen(dw_reader *file, const dw_parquet_footer *footer,
                         const dw_parquet_widening *widening, dw_writer *out, dw_error *err)
{
    dw_reporter reporter = {widening, footer->file_size, PTHREAD_MUTEX_INITIALIZER};
    dw_cleanup(rewrite_free)
        dw_rewrite rewrite = {.sink = {.out = out, .source = file}, .pace.reporter = &reporter};
    DW_TRY(dw_rewrite_plan_make(footer, widening, &rewrite.arena, &rewrite.plan, err));
    rewrite.chunks = dw_arena_alloc(
        &rewrite.arena, footer->row_group_count * rewrite.plan.leaf_count, sizeof *rewrite.chunks);
    DW_TRY(dw_sink_write(&rewrite.sink, DW_STR(DW_PARQUET_MAGIC), err));
    DW_TRY(dw_crew_run(&rewrite, widening, err));
    DW_TRY(dw_layout_finish(&rewrite, err));
    DW_TRY(dw_indexes_write(&rewrite, err));
    DW_TRY(dw_rewrite_footer(&rewrite, err));
    DW_TRY(dw_sink_flush(&rewrite.sink, err));
    return dw_report_file_done(&reporter, err);
}

size_t dw_parquet_widen_memory(int64_t file_size, size_t footer_size)
{
    enum {
        BUFFERS = 768 * 1024,
        /* As stored, decoded, placed and rewritten. One that is mostly schema takes the most. */
        FOOTER_COPIES = 8,
        BYTES_FOR_ONE_OF_INDEX = 1024
    };
    size_t indexes =
        dw_smaller((size_t)file_size / BYTES_FOR_ONE_OF_INDEX, DW_MAX_REBUILT_INDEX_MEMORY);
    return BUFFERS + FOOTER_COPIES * footer_size + indexes;
}
