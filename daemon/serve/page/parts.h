/* The pieces of HTML that the page's sections share. Each escapes the text that it is given. */
#pragma once

#include "dw/findings.h"

extern const char dw_page_style[];
extern const char dw_page_script[];

/* `before` and `after` are markup, and must be literals. */
void dw_put_between(dw_buf *out, const char *before, const char *text, const char *after);

/* `tone` is a health or a severity, and gives the colour. */
void dw_put_badge(dw_buf *out, const char *tone, const char *text);

void dw_put_age(dw_buf *out, int64_t unix_ms); /* such as "3 min ago" */

/* Paragraphs for what is wrong, and for what to do. `hint` may be NULL or "". */
void dw_put_explanation(dw_buf *out, const char *message, const char *hint);
