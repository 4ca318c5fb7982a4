/* A thread that compresses large pages, while the columns' owner fills the next ones. */
#pragma once

#include "chunk_writer.h"

dw_packer *dw_packer_new(void) DW_NONNULL; /* the thread starts with the first large page */
void dw_packer_free(dw_packer *packer);    /* finishes its pages, so free the columns after it */

/* Takes the column's open page, leaving it empty buffers. If the page is not worth a thread,
 * returns false once the column's earlier pages are finished. */
bool dw_packer_take(dw_packer *packer, dw_parquet_column *column);

/* Until this returns, the column's `pages`, `chunk`, `index` and scratch belong to the packer. */
void dw_packer_await(dw_packer *packer, const dw_parquet_column *column);
