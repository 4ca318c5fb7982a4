/* Spelling types and identifiers. */
#pragma once

#include "dw/schema.h"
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

/* The type that the log means by a name, which must outlive it. Any other is DW_TYPE_UNKNOWN. */
dw_type dw_type_from_log_name(const char *name);

/* A field's type as Spark's char and varchar annotation spells it. */
void dw_put_declared_type(dw_buf *out, const dw_field *field);
