#include "words.h"

bool dw_take_byte(dw_str *rest, char c)
{
    if (rest->size == 0 || rest->data[0] != c)
        return false;
    *rest = dw_str_drop(*rest, 1);
    return true;
}

static dw_str take_while(dw_str *rest, bool (*belongs)(char))
{
    dw_str run = {rest->data, 0};
    while (run.size < rest->size && belongs(rest->data[run.size]))
        run.size++;
    *rest = dw_str_drop(*rest, run.size);
    return run;
}

dw_str dw_take_word(dw_str *rest)
{
    return take_while(rest, dw_is_name_byte);
}

dw_str dw_take_digits(dw_str *rest)
{
    return take_while(rest, dw_is_digit);
}

bool dw_take_quoted(dw_str *rest, char quote, dw_buf *name)
{
    dw_str text = *rest;
    if (!dw_take_byte(&text, quote))
        return false;
    while (text.size > 0) {
        char c = text.data[0];
        text = dw_str_drop(text, 1);
        if (c == quote && !dw_take_byte(&text, quote)) {
            *rest = text;
            return true;
        }
        dw_buf_putc(name, c);
    }
    return false;
}

void dw_put_identifier(dw_buf *out, const char *name)
{
    bool plain = name[0] != '\0' && !dw_is_digit(name[0]);
    for (const char *at = name; plain && *at; at++)
        plain = dw_is_name_byte(*at) && !(*at & 0x80);
    if (plain) {
        dw_buf_puts(out, name);
        return;
    }
    dw_buf_putc(out, '`');
    for (const char *at = name; *at; at++) {
        if (*at == '`')
            dw_buf_putc(out, '`');
        dw_buf_putc(out, *at);
    }
    dw_buf_putc(out, '`');
}
