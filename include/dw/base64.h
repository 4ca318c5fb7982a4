/* Base64, as in RFC 4648. Each function appends to *out. */
#pragma once

#include "dw/memory.h"

void dw_base64_put(dw_buf *out, dw_str bytes);
void dw_base64url_put(dw_buf *out, dw_str bytes); /* without padding */

/* False, with *out unchanged, unless the text is padded base64 with at most white space around. */
bool dw_base64_decode(dw_buf *out, dw_str text);
