/* Judges many files on several threads, with their findings in order. */
#pragma once

#include "dw/gate.h"

/* Calls `judge` for each index on the store's threads, and adds what they raise to `report` in
 * order of index. */
typedef dw_code (*dw_judge)(void *context, size_t index, dw_report *report, dw_error *err);
dw_code dw_judge_each(dw_store *store, size_t count, dw_judge judge, void *context,
                      dw_report *report, dw_error *err) DW_CHECKED;

/* The same for each file that is live in `snapshot`. Only `with_stats` reads the log again. */
typedef dw_code (*dw_file_judge)(void *context, const dw_file_action *file, dw_report *report,
                                 dw_error *err);
dw_code dw_judge_live_files(dw_store *store, const dw_snapshot *snapshot, bool with_stats,
                            dw_file_judge judge, void *context, dw_report *report, dw_error *err)
    DW_CHECKED;
