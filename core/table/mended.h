/* Which faults of past commits still harm a table. */
#pragma once

#include "dw/snapshot.h"

/* `past` holds what the gate said of each commit, and `present` what a deep audit says of `newest`.
 * `past` is in order of version. Each error in it that has been mended becomes a note, and so do
 * the warnings of a commit that has no error left. Where the log cannot show that a fault is
 * mended, it stays an error. */
dw_code dw_excuse_mended(const dw_snapshot *newest, const dw_findings *present, dw_findings *past,
                         dw_error *err) DW_CHECKED;
