/* Swaps live files for their copies. */
#pragma once

#include "dw/file_schema.h"
#include "rewrite/copy.h"

typedef enum {
    DW_SWAP_UNCHECKED,
    DW_SWAP_READY,   /* `actions` holds the remove and the add */
    DW_SWAP_SKIPPED, /* the source is gone or needs no copy, or the copy no longer matches it */
    DW_SWAP_REFUSED, /* `refusal` says why */
    DW_SWAP_DONE,
} dw_swap_state;

/* Start with `source`, and with `copy` if it is written already. Release with dw_swap_free(). */
typedef struct {
    dw_file_action source; /* a full add, with statistics and tags; borrowed */
    dw_copy copy;
    dw_swap_state state;
    dw_file_fault *refusal;
    int64_t copy_size;

    dw_file_action live; /* the source as it was last seen in the table */
    dw_buf actions;
} dw_swap;

void dw_swap_free(dw_swap *swap);

/* Leaves the swap unchecked and without a copy. It deletes nothing. */
void dw_swap_forget_copy(dw_swap *swap);

/* Writes the copy of `source`, which is the swap's `source` or `live`. A file's own fault only
 * refuses the swap. A dry run makes it ready, without actions. */
dw_code dw_swap_write_one(const dw_copy_goal *goal, const dw_file_action *source, dw_swap *swap,
                          dw_progress_counter *counter, dw_error *err) DW_CHECKED;

/* The same for each swap's `source`, several at once. Copies that were written before a failure are
 * the caller's to discard. */
dw_code dw_swap_write(const dw_copy_goal *goal, dw_swap *swaps, size_t count,
                      dw_progress_counter *counter, dw_error *err) DW_CHECKED;

/* Checks the copy against `live` by both footers and the gate, and makes the swap ready, skipped or
 * refused. `foreign` says that another process wrote the copy, which is then also made durable. */
dw_code dw_swap_check(const dw_copy_goal *goal, bool foreign, dw_swap *swap, dw_error *err)
    DW_CHECKED;

/* Checks each unchecked swap against both footers and the table as it is now, and commits those
 * that pass; each then has its final state. A source may come more than once, and is swapped once.
 * The copies are widened ones. Codes are those of dw_table_transact(). */
dw_code dw_swap_commit(dw_table *table, const dw_call *call, dw_swap *swaps, size_t count,
                       bool foreign, dw_outcome *out, dw_error *err) DW_CHECKED;

/* Appends `fresh`, and whatever it lacks of `old` for the columns that `original`, the match of the
 * old file, shows to have the table's type and that `goal` does not convert. Both are statistics as
 * valid JSON objects. False if a top-level column is left without a bound that `old` has. */
bool dw_carry_stats(dw_buf *out, dw_str fresh, dw_str old, const dw_file_match *original,
                    const dw_file_match *copy, const dw_parquet_footer *copy_footer,
                    const dw_copy_goal *goal);
