/* The pages of a chunk that is added, or whose nulls are filled. */
#pragma once

#include "worker.h"

dw_code dw_fill_pages(dw_worker *worker, dw_error *err) DW_CHECKED; /* those of its piece */
