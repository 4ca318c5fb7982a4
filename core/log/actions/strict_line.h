/* What a line of a new commit must meet so that every reader takes it the same way. */
#pragma once

#include "dw/memory.h"

/* Valid JSON in UTF-8, on one line, with no key twice in any object. */
dw_code dw_line_check_strictly(dw_str line, dw_error *err) DW_CHECKED;
