/* From a path or a file: URL to a table's folder. */
#pragma once

#include "dw/error.h"

/* The path of "file:/a", "file:///a" or "file://localhost/a". NULL for anything else. */
const char *dw_path_of_url(const char *url);

/* An absolute path without "." or "..". The caller frees it. */
dw_code dw_root_of_location(const char *location, char **out, dw_error *err) DW_CHECKED;
