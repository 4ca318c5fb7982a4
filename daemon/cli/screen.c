#include "cli/screen.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

dw_screen dw_screen_open(int fd)
{
    const char *no_colour = getenv("NO_COLOR");
    bool is_terminal = isatty(fd) && !dw_str_is(dw_str_of(getenv("TERM")), "dumb");
    return (dw_screen){.fd = fd,
                       .is_terminal = is_terminal,
                       .has_colour = is_terminal && !(no_colour && *no_colour)};
}

int dw_screen_flush(dw_screen *screen)
{
    dw_str rest = dw_buf_str(&screen->text);
    screen->text.size = 0;
    while (rest.size > 0) {
        ssize_t written = write(screen->fd, rest.data, rest.size);
        if (written >= 0)
            rest = dw_str_drop(rest, (size_t)written);
        else if (errno == EAGAIN)
            poll(&(struct pollfd){.fd = screen->fd, .events = POLLOUT}, 1, -1);
        else if (errno != EINTR)
            return errno;
    }
    return 0;
}

void dw_screen_free(dw_screen *screen)
{
    dw_buf_free(&screen->text);
}

/* The main blocks of combining and of double-width characters. wcwidth() would need a locale. */
static size_t width_of(int32_t c)
{
    static const int32_t wide[][2] = {{0x1100, 0x115f},  {0x2e80, 0xa4cf}, {0xac00, 0xd7a3},
                                      {0xf900, 0xfaff},  {0xff00, 0xff60}, {0x1f300, 0x1faff},
                                      {0x20000, 0x3ffff}};
    for (size_t i = 0; i < DW_COUNT(wide) && c >= wide[i][0]; i++)
        if (c <= wide[i][1])
            return 2;
    return c >= 0x300 && c <= 0x36f ? 0 : 1;
}

/* Returns the width of what it appended. */
static size_t put_printable(dw_buf *out, dw_str text)
{
    size_t start = out->size, width = 0;
    dw_put_printable(out, text);
    for (dw_str rest = {dw_buf_str(out).data + start, out->size - start}; rest.size > 0;)
        width += width_of(dw_utf8_next(&rest));
    return width;
}

size_t dw_printed_width(const char *text)
{
    dw_cleanup(dw_buf_free) dw_buf scratch = {0};
    return put_printable(&scratch, dw_str_of(text));
}

void dw_say(dw_screen *screen, dw_style style, const char *format, ...)
{
    static const char *const codes[] = {[DW_BOLD] = "1",      [DW_DIM] = "2",    [DW_RED] = "1;31",
                                        [DW_YELLOW] = "1;33", [DW_GREEN] = "32", [DW_CYAN] = "36"};
    dw_cleanup(dw_buf_free) dw_buf said = {0};
    dw_buf_format_args(&said, format);

    bool coloured = screen->has_colour && style != DW_PLAIN;
    if (coloured)
        dw_buf_printf(&screen->text, "\033[%sm", codes[style]);
    screen->column += put_printable(&screen->text, dw_buf_str(&said));
    if (coloured)
        dw_buf_puts(&screen->text, "\033[0m");
}

void dw_say_time(dw_screen *screen, int64_t unix_ms)
{
    time_t seconds = (time_t)(unix_ms / 1000);
    char when[32] = "";
    struct tm parts;
    if (gmtime_r(&seconds, &parts))
        (void)strftime(when, sizeof when, "%Y-%m-%d %H:%M:%SZ", &parts);
    dw_say(screen, DW_DIM, "%s", when);
}

void dw_end_line(dw_screen *screen)
{
    dw_buf_putc(&screen->text, '\n');
    screen->column = 0;
}

void dw_pad_to(dw_screen *screen, size_t column)
{
    do
        dw_buf_putc(&screen->text, ' ');
    while (++screen->column < column);
}

void dw_say_wrapped(dw_screen *screen, const char *text, size_t width)
{
    size_t indent = screen->column;
    while (*text) {
        size_t size = strcspn(text, " ");
        if (screen->column > indent && screen->column + 1 + size > width)
            dw_end_line(screen);
        if (screen->column != indent)
            dw_pad_to(screen, indent);
        dw_say(screen, DW_PLAIN, "%.*s", (int)size, text);
        text += size + strspn(text + size, " ");
    }
    dw_end_line(screen);
}

void dw_say_json(dw_screen *screen, const json_t *json)
{
    size_t flags = isatty(screen->fd) ? JSON_INDENT(2) | JSON_ENSURE_ASCII : JSON_COMPACT;
    dw_cleanup(dw_freep) char *text = json_dumps(json, flags);
    dw_buf_put(&screen->text, dw_str_of(text));
    dw_end_line(screen);
}

void dw_warn(const char *format, ...)
{
    dw_cleanup(dw_buf_free) dw_buf message = {0};
    dw_buf_format_args(&message, format);

    dw_cleanup(dw_screen_free) dw_screen screen = dw_screen_open(STDERR_FILENO);
    dw_say(&screen, DW_YELLOW, "warning: ");
    dw_say(&screen, DW_PLAIN, "%s", dw_buf_cstr(&message));
    dw_end_line(&screen);
    dw_screen_flush(&screen);
}
