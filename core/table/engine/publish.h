/* Creating a version's file, and finding out what happened when the store cannot say. */
#pragma once

#include "dw/store.h"

/* On DW_OK, either *won is true and `bytes` are durably that version, or another writer has it and
 * *winner, which must be empty, holds that writer's bytes. DW_UNKNOWN means that the commit may
 * have landed or may still land. After any other error it never will. */
dw_code dw_publish(dw_store *store, int64_t version, dw_str bytes, bool *won, dw_buf *winner,
                   dw_error *err) DW_CHECKED;
