#include "budget.h"
#include "metadata.h"
#include "rewrite.h"
#include "schema.h"
#include "stats.h"

#include <stdlib.h>

static dw_code rewrite_chunk(dw_rewrite *rewrite, size_t group, size_t leaf_index, dw_error *err)
{
    const dw_leaf_plan *leaf = &rewrite->plan.leaves[leaf_index];
    dw_placed_chunk *chunk = dw_rewrite_chunk(rewrite, group, leaf_index);
    chunk->offset = rewrite->sink.size;
    if (dw_rewrite_pages(rewrite, group, leaf_index, err) != DW_OK ||
        dw_column_check(&rewrite->column, err) != DW_OK)
        return err->code == DW_CANCELLED ? DW_CANCELLED : dw_parquet_blame(&leaf->target, err);

    const dw_chunk_summary *summary = &rewrite->column.chunk;
    dw_cleanup(dw_buf_free) dw_buf metadata = {0};
    dw_metadata_write_column(&metadata, &leaf->target, summary, chunk->offset);
    chunk->metadata =
        (dw_str){dw_arena_copy(&rewrite->arena, dw_buf_str(&metadata)), metadata.size};
    chunk->size = summary->size;
    chunk->uncompressed_size = summary->uncompressed_size;
    dw_indexes_rebuild(rewrite, chunk);
    if (leaf->change)
        dw_stats_merge(&leaf->change->stats, &summary->stats, &leaf->target.type);
    return DW_OK;
}

static dw_code place_chunk(dw_rewrite *rewrite, size_t group, size_t leaf, dw_error *err)
{
    const dw_parquet_footer *footer = rewrite->plan.footer;
    dw_placed_chunk *chunk = dw_rewrite_chunk(rewrite, group, leaf);
    const dw_parquet_chunk *sources = footer->row_groups[group].chunks;
    /* An added chunk is indexed if the first one is: readers skip pages only if all are. */
    if (footer->leaf_count > 0)
        dw_indexes_find(&sources[leaf < footer->leaf_count ? leaf : 0], chunk);
    if (!dw_leaf_is_copied(&rewrite->plan.leaves[leaf]))
        return rewrite_chunk(rewrite, group, leaf, err);
    chunk->size = sources[leaf].size;
    return dw_rewrite_copy(rewrite, sources[leaf].offset, chunk->size, &chunk->offset, err);
}

static dw_code write_file(dw_rewrite *rewrite, dw_error *err)
{
    const dw_parquet_footer *footer = rewrite->plan.footer;
    rewrite->chunks =
        dw_arena_alloc(&rewrite->arena, footer->row_group_count * rewrite->plan.leaf_count,
                       sizeof *rewrite->chunks);
    DW_TRY(dw_sink_write(&rewrite->sink, DW_STR(DW_PARQUET_MAGIC), err));
    for (size_t group = 0; group < footer->row_group_count; group++) {
        for (size_t leaf = 0; leaf < rewrite->plan.leaf_count; leaf++) {
            DW_TRY(place_chunk(rewrite, group, leaf, err));
            if (rewrite->claimed > 0 && dw_budget_is_short())
                dw_rewrite_release_pages(rewrite);
        }
        rewrite->first_row += footer->row_groups[group].row_count;
    }
    DW_TRY(dw_indexes_write(rewrite, err));
    DW_TRY(dw_rewrite_footer(rewrite, err));
    DW_TRY(dw_sink_flush(&rewrite->sink, err));
    return dw_rewrite_report_end(rewrite, err);
}

static void rewrite_freep(dw_rewrite **rewrite)
{
    dw_rewrite_release_pages(*rewrite);
    dw_sink_free(&(*rewrite)->sink);
    dw_arena_free(&(*rewrite)->arena);
    free(*rewrite);
}

dw_code dw_parquet_widen(dw_reader *file, const dw_parquet_footer *footer,
                         const dw_parquet_widening *widening, dw_writer *out, dw_error *err)
{
    dw_cleanup(rewrite_freep) dw_rewrite *rewrite = dw_alloc(1, sizeof *rewrite);
    rewrite->widening = widening;
    rewrite->sink = (dw_sink){.out = out, .source = file};
    rewrite->reader.window.file = file;
    DW_TRY(dw_rewrite_plan_make(footer, widening, &rewrite->arena, &rewrite->plan, err));
    return write_file(rewrite, err);
}
