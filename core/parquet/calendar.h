/* The calendars in which Spark has written dates and timestamps. */
#pragma once

#include "dw/parquet.h"

/* As dw_parquet_has_legacy_calendar(), for INT96, which Spark marks separately. */
bool dw_parquet_has_legacy_int96(const dw_parquet_footer *footer);
