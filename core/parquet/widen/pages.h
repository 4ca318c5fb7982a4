/* The pages of a chunk that is widened. */
#pragma once

#include "worker.h"

dw_code dw_widen_pages(dw_worker *worker, dw_error *err) DW_CHECKED; /* those of its piece */
