/* The threads that decode a file's changed and filled chunks. */
#pragma once

#include "rewrite.h"

/* Places every chunk up to the last that is not copied. Others join the calling thread while fewer
 * than `widening->threads` are at this work in the whole process. */
dw_code dw_crew_run(dw_rewrite *rewrite, const dw_parquet_widening *widening, dw_error *err)
    DW_CHECKED;
