/* Checkpoints of an open table. */
#pragma once

#include "dw/checkpoint.h"
#include "dw/table.h"

/* dw_checkpoint_write(), which also tells the table, so that its next one is due in its time. */
dw_code dw_table_checkpoint_at(dw_table *table, int64_t version, bool dry_run,
                               dw_checkpoint_result *out, dw_error *err) DW_CHECKED;
