#include "layout.h"

#include "indexes.h"
#include "metadata.h"
#include "stats.h"

/* Places the chunks before number `end`, all of which are copied. */
static dw_code copy_chunks(dw_rewrite *rewrite, size_t end, dw_error *err)
{
    for (; rewrite->placed < end; rewrite->placed++) {
        size_t group = rewrite->placed / rewrite->plan.leaf_count;
        size_t leaf = rewrite->placed % rewrite->plan.leaf_count;
        const dw_parquet_chunk *source = &rewrite->plan.footer->row_groups[group].chunks[leaf];
        dw_placed_chunk *chunk = &rewrite->chunks[rewrite->placed];
        dw_indexes_find(source, chunk);
        chunk->size = source->size;
        DW_TRY(dw_rewrite_copy(rewrite, source->offset, source->size, &chunk->offset, err));
    }
    return DW_OK;
}

dw_code dw_layout_begin_piece(dw_rewrite *rewrite, const dw_piece *piece, dw_error *err)
{
    if (!piece->is_first)
        return DW_OK;
    const dw_parquet_footer *footer = rewrite->plan.footer;
    dw_placed_chunk *chunk = dw_rewrite_chunk(rewrite, piece->group, piece->leaf);
    DW_TRY(copy_chunks(rewrite, (size_t)(chunk - rewrite->chunks), err));
    /* An added chunk is indexed if the first one is: readers skip pages only if all are. */
    size_t model = piece->leaf < footer->leaf_count ? piece->leaf : 0;
    if (footer->leaf_count > 0)
        dw_indexes_find(&footer->row_groups[piece->group].chunks[model], chunk);
    chunk->offset = rewrite->sink.size;
    dw_column_start(&rewrite->open, &rewrite->plan.leaves[piece->leaf].target,
                    dw_rewrite_plan_codec(&rewrite->plan, piece->group, piece->leaf));
    rewrite->has_new_page_breaks = false;
    return DW_OK;
}

static void describe_chunk(dw_rewrite *rewrite, const dw_leaf_plan *leaf)
{
    dw_placed_chunk *chunk = &rewrite->chunks[rewrite->placed++];
    const dw_chunk_summary *summary = &rewrite->open.chunk;
    dw_cleanup(dw_buf_free) dw_buf metadata = {0};
    dw_metadata_write_column(&metadata, &leaf->target, summary, chunk->offset);
    chunk->metadata = dw_arena_keep(&rewrite->arena, dw_buf_str(&metadata));
    chunk->size = summary->size;
    chunk->uncompressed_size = summary->uncompressed_size;
    dw_indexes_rebuild(rewrite, chunk);
    if (leaf->change)
        dw_stats_merge(&leaf->change->stats, &summary->stats, &leaf->target.type);
}

dw_code dw_layout_end_piece(dw_rewrite *rewrite, const dw_piece *piece,
                            const dw_parquet_column *written, bool has_new_page_breaks,
                            dw_error *err)
{
    dw_column_absorb(&rewrite->open, written);
    rewrite->has_new_page_breaks |= has_new_page_breaks;
    if (!piece->is_last)
        return DW_OK;
    DW_TRY(dw_chunk_check_rows(rewrite->open.chunk.row_count,
                               rewrite->plan.footer->row_groups[piece->group].row_count, err));
    DW_TRY(dw_column_check(&rewrite->open, err));
    describe_chunk(rewrite, &rewrite->plan.leaves[piece->leaf]);
    return DW_OK;
}

dw_code dw_layout_finish(dw_rewrite *rewrite, dw_error *err)
{
    return copy_chunks(rewrite, rewrite->plan.footer->row_group_count * rewrite->plan.leaf_count,
                       err);
}
