/* Places the chunks in the new file: pieces as they come, and the copied chunks between them. */
#pragma once

#include "rewrite.h"

/* For each piece in order: begin it, write its pages to the sink, and end it with `written`, which
 * describes them. */
dw_code dw_layout_begin_piece(dw_rewrite *rewrite, const dw_piece *piece, dw_error *err) DW_CHECKED;
dw_code dw_layout_end_piece(dw_rewrite *rewrite, const dw_piece *piece,
                            const dw_parquet_column *written, bool has_new_page_breaks,
                            dw_error *err) DW_CHECKED;

/* Copies the chunks after the last piece. */
dw_code dw_layout_finish(dw_rewrite *rewrite, dw_error *err) DW_CHECKED;
