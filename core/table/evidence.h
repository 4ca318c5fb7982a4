/* Reads data files for the gate, many at a time and holding few footers. */
#pragma once

#include "dw/budget.h"
#include "dw/gate.h"

/* A data file's footer, or why it has none. Empty when zeroed.
 * Threads wait for each other's large footers: hold only one probe, or one and those beside it. */
typedef struct {
    dw_parquet_footer *footer;
    dw_error failure;
    dw_claim memory;
} dw_probe;

/* Whether a failure to read a footer is the file's fault, and not the store's. */
bool dw_is_evidence(dw_code code);

/* Overwrites *out. A file that is missing, outside the table or not Parquet is no error: that is
 * evidence. With `make_durable`, a readable file is synced as well. */
dw_code dw_probe_file(dw_store *store, const dw_file_action *file, bool make_durable, dw_probe *out,
                      dw_error *err) DW_CHECKED;
/* The same for a second file. Free *out before `first`, which answers for the memory of both. */
dw_code dw_probe_beside(dw_probe *first, dw_store *store, const dw_file_action *file,
                        bool make_durable, dw_probe *out, dw_error *err) DW_CHECKED;
dw_evidence dw_probe_evidence(const dw_probe *probe); /* borrows */
void dw_probe_free(dw_probe *probe);

/* Raises a finding if the add has a deletion vector in a file that is not there. */
dw_code dw_check_vector_file(dw_store *store, const dw_file_action *add, bool make_durable,
                             dw_report *report, dw_error *err) DW_CHECKED;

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

enum {
    DW_SKIP_ADDS = 1,    /* the caller has put them through dw_gate_check_add() */
    DW_SKIP_FOOTERS = 2, /* judge the adds by the log's words alone */
    DW_SKIP_SURVEY = 4,  /* the caller has looked at the live files itself */
    DW_SYNC_FILES = 8,   /* make new data files, change files and deletion vectors durable */
};

/* The whole gate on one commit. It adds to *out; an error means that the store failed. */
dw_code dw_gate_run(dw_store *store, const dw_gate_input *input, unsigned options, dw_findings *out,
                    dw_error *err) DW_CHECKED;
