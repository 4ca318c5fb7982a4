/* The rewritten file's footer. Fields that we do not know are kept inside schema elements,
 * statistics and column orders. Elsewhere they could hold offsets, so they are left out. */
#pragma once

#include "rewrite.h"

dw_code dw_rewrite_footer(dw_rewrite *rewrite, dw_error *err) DW_CHECKED;
