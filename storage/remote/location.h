/* The URL of a table, or of a file, in a cloud. */
#pragma once

#include "dw/memory.h"

/* "scheme://authority/path", where the path has no slash at either end. It borrows the URL. */
typedef struct {
    dw_str scheme, authority, path;
} dw_location;

bool dw_location_parse(const char *url, dw_location *out); /* false unless it has "://" */

/* Refuses a name that could change the meaning of a URL, without quoting it. */
dw_code dw_name_check(dw_str name, const char *what, dw_error *err) DW_CHECKED;
