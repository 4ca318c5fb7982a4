/* An audit's reply for CI systems. */
#pragma once

#include "dw/json.h"

/* Writes the reply as JUnit XML, with a test case for each table. */
dw_code dw_junit_write(const char *path, const json_t *reply, dw_error *err) DW_CHECKED;
