#include "serve/page/parts.h"

#include "api/markup.h"
#include "dw/system.h"
#include "dw/text.h"

#include <inttypes.h>

void dw_put_between(dw_buf *out, const char *before, const char *text, const char *after)
{
    dw_buf_puts(out, before);
    dw_put_markup_text(out, text);
    dw_buf_puts(out, after);
}

void dw_put_badge(dw_buf *out, const char *tone, const char *text)
{
    dw_put_between(out, "<span class=\"badge ", tone, "\">");
    dw_put_between(out, "", text, "</span>");
}

void dw_put_age(dw_buf *out, int64_t unix_ms)
{
    int64_t minutes = (dw_now_ms() - unix_ms) / 60000, hours = minutes / 60;
    if (minutes < 1)
        dw_buf_puts(out, "just now");
    else if (hours < 2)
        dw_buf_printf(out, "%" PRId64 " min ago", minutes);
    else if (hours < 48)
        dw_buf_printf(out, "%" PRId64 " hours ago", hours);
    else
        dw_buf_printf(out, "%" PRId64 " days ago", hours / 24);
}

/* A hint quotes its commands in backticks. One without a partner stays as it is. */
static void put_hint(dw_buf *out, const char *hint)
{
    dw_cleanup(dw_freep) char *copy = dw_strdup(hint);
    char *rest = copy, *open, *close;
    while ((open = strchr(rest, '`')) && (close = strchr(open + 1, '`'))) {
        *open = *close = '\0';
        dw_put_markup_text(out, rest);
        dw_put_between(out, "<code>", open + 1, "</code>");
        rest = close + 1;
    }
    dw_put_markup_text(out, rest);
}

void dw_put_explanation(dw_buf *out, const char *message, const char *hint)
{
    dw_put_between(out, "<p>", message, "</p>");
    if (!hint || !*hint)
        return;
    dw_buf_puts(out, "<p class=soft>Remedy: ");
    put_hint(out, hint);
    dw_buf_puts(out, "</p>");
}
