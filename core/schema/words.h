/* Words, digits and quoted names, as Spark SQL has them. */
#pragma once

#include "dw/text.h"

static inline bool dw_is_name_byte(char c)
{
    char lower = (char)(c | 0x20);
    return (lower >= 'a' && lower <= 'z') || dw_is_digit(c) || c == '_' || (c & 0x80);
}

/* These remove something from the front of *rest, or leave it and return false or nothing. */
bool dw_take_byte(dw_str *rest, char c);
dw_str dw_take_word(dw_str *rest);
dw_str dw_take_digits(dw_str *rest);
bool dw_take_quoted(dw_str *rest, char quote, dw_buf *name); /* appends the name */

void dw_put_identifier(dw_buf *out, const char *name); /* in backticks if it needs them */
