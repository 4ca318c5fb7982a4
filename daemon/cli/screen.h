/* Output for people. Whatever is said is made printable, so no name can reach a terminal raw. */
#pragma once

#include "api/members.h"
#include "dw/json.h"
#include "dw/text.h"

typedef enum {
    DW_PLAIN,
    DW_BOLD,
    DW_DIM,
    DW_RED,
    DW_YELLOW,
    DW_GREEN,
    DW_CYAN,
} dw_style;

/* Release with dw_screen_free(). */
typedef struct {
    int fd;
    bool is_terminal, has_colour;
    dw_buf text;
    size_t column; /* where the next character goes */
} dw_screen;

dw_screen dw_screen_open(int fd);
int dw_screen_flush(dw_screen *screen); /* 0, or the errno of a failed write */
void dw_screen_free(dw_screen *screen);

void dw_say(dw_screen *screen, dw_style style, const char *format, ...) DW_PRINTF(3, 4);
void dw_say_time(dw_screen *screen, int64_t unix_ms); /* in UTC, to the second */
void dw_end_line(dw_screen *screen);
void dw_pad_to(dw_screen *screen, size_t column); /* always at least one space */

/* Breaks `text` between words, going on at the present column, and ends the line. */
void dw_say_wrapped(dw_screen *screen, const char *text, size_t width);

/* Indented and in ASCII on a terminal; otherwise one line. */
void dw_say_json(dw_screen *screen, const json_t *json);

size_t dw_printed_width(const char *text);

/* One line on standard error. */
void dw_warn(const char *format, ...) DW_PRINTF(1, 2);
