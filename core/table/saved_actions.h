/* Actions as people save them. */
#pragma once

#include "dw/memory.h"

/* Appends the actions one to a line, each starting on the line where it did, so that later errors
 * point into the user's file. It takes any Unicode encoding, any line endings, pretty-printed
 * objects, and a JSON array of them. Only white space between tokens changes. */
dw_code dw_read_saved_actions(dw_str saved, dw_buf *out, dw_error *err) DW_CHECKED;
