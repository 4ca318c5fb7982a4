#include "pieces.h"

enum {
    PIECE_BYTES = 1024 * 1024,
    /* Each thread that takes a piece of a chunk reads the dictionary for itself. */
    LARGEST_SHARED_DICTIONARY = 2 * 1024 * 1024
};

/* Moves `next` on to a chunk that is not copied. */
static bool find_chunk(dw_cutter *cutter)
{
    const dw_parquet_footer *footer = cutter->plan->footer;
    dw_piece *next = &cutter->next;
    for (; next->group < footer->row_group_count; next->group++, next->leaf = 0) {
        for (; next->leaf < cutter->plan->leaf_count; next->leaf++)
            if (!dw_leaf_is_copied(&cutter->plan->leaves[next->leaf]))
                return true;
        next->first_row += footer->row_groups[next->group].row_count;
    }
    return false;
}

static const dw_parquet_chunk *source_of(const dw_cutter *cutter)
{
    return &cutter->plan->footer->row_groups[cutter->next.group].chunks[cutter->next.leaf];
}

static void enter_chunk(dw_cutter *cutter)
{
    dw_piece *next = &cutter->next;
    next->is_first = next->is_last = true;
    next->follows_dictionary = false;
    next->pages = (dw_page_run){0};
    if (next->leaf < cutter->plan->footer->leaf_count) {
        const dw_parquet_chunk *source = source_of(cutter);
        next->pages = (dw_page_run){source->offset, source->offset + source->size};
    }
}

/* Takes a piece's worth of pages off the front of *rest. False if that leaves too little. */
static bool skip_pages(dw_cutter *cutter, dw_piece *rest)
{
    dw_page_run *pages = &rest->pages;
    int64_t start = pages->offset, entries_before = pages->entries_before;
    while (pages->offset - start < PIECE_BYTES || pages->entries_before == entries_before) {
        dw_page page;
        dw_error left_to_the_reader;
        bool is_first_page = pages->offset == source_of(cutter)->offset;
        cutter->window.stride = 1; /* the next header is far off */
        if (pages->end - pages->offset < PIECE_BYTES / 2 ||
            dw_page_read_header(&cutter->window, &pages->offset, pages->end, &page,
                                &left_to_the_reader) != DW_OK)
            return false;
        if (page.type == PAGE_DICTIONARY &&
            (!is_first_page || page.uncompressed_size > LARGEST_SHARED_DICTIONARY))
            return false;
        if (page.type == PAGE_DICTIONARY)
            rest->follows_dictionary = true;
        else if (page.type != PAGE_INDEX)
            pages->entries_before += page.entry_count;
    }
    return pages->offset < pages->end && pages->entries_before < source_of(cutter)->entry_count;
}

bool dw_cutter_next(dw_cutter *cutter, dw_piece *out)
{
    if (!cutter->is_inside_chunk) {
        if (!find_chunk(cutter))
            return false;
        enter_chunk(cutter);
    }
    dw_piece rest = *out = cutter->next;
    /* A fill counts rows from the start of its chunk. */
    cutter->is_inside_chunk = cutter->window.file && cutter->plan->leaves[rest.leaf].change &&
                              rest.pages.end - rest.pages.offset > PIECE_BYTES &&
                              skip_pages(cutter, &rest);
    if (cutter->is_inside_chunk) {
        out->pages.end = rest.pages.offset;
        out->is_last = rest.is_first = false;
    } else {
        rest.leaf++;
    }
    rest.number++;
    cutter->next = rest;
    return true;
}

void dw_cutter_free(dw_cutter *cutter)
{
    dw_window_free(&cutter->window);
}
