/* A thread at work on one piece. It keeps its pages while earlier pieces are unfinished, as long as
 * memory is free. Once it has its turn, it writes them as they come. */
#pragma once

#include "dw/budget.h"
#include "rewrite.h"

/* A page that would grow past this is split, inside a row if need be. */
enum {
    DW_LONGEST_PAGE = 5 * 1024 * 1024
};

/* Gives the new file to each piece in turn. */
typedef struct {
    dw_rewrite *rewrite;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    size_t current;   /* the number of the piece whose turn it is */
    dw_error failure; /* of the first piece that failed; no later one gets a turn */
} dw_turns;

typedef struct {
    dw_turns *turns;
    const dw_rewrite_plan *plan;
    dw_piece piece;
    bool has_turn;
    bool has_new_page_breaks;
    dw_pace pace;
    dw_chunk_reader reader;
    dw_parquet_column column;
    dw_claim claim;
    /* The most that `reader` and `column` have needed. */
    size_t base_memory, page_memory, dictionary_memory;
} dw_worker;

dw_worker *dw_worker_new(dw_turns *turns) DW_NONNULL;
void dw_worker_freep(dw_worker **worker);

/* Starts `reader` on the piece's chunk, if it has one, and `column` for its pages. Waits until
 * there is memory to read a page's header. */
dw_code dw_worker_begin(dw_worker *worker, const dw_piece *piece, dw_error *err) DW_CHECKED;

/* Moves `reader` to the piece's next page, once there is memory for that. */
dw_code dw_worker_next_page(dw_worker *worker, bool *found, dw_error *err) DW_CHECKED;

/* Whether a dictionary is too large to be held in the new type as well. Its chunk is written plain.
 */
bool dw_worker_drops_dictionary(const dw_worker *worker, size_t entries);

/* Passes on the finished pages of `column`, so that a chunk is never held whole. */
dw_code dw_worker_drain(dw_worker *worker, dw_error *err) DW_CHECKED;

/* The same, followed by the unread body of the reader's page. */
dw_code dw_worker_copy_body(dw_worker *worker, dw_error *err) DW_CHECKED;

/* Ends the piece in its turn, with `code` and *err as its result. False once any has failed. */
bool dw_worker_end(dw_worker *worker, dw_code code, dw_error *err);
