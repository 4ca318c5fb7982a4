/* One line of progress on standard error, if that is a terminal. One thread at a time. */
#pragma once

#include "cli/screen.h"
#include "dw/upkeep.h"

/* Release with dw_ticker_close(), which wipes the line. */
typedef struct {
    dw_screen screen;
    const char *unit;
    char step[48];
    int64_t step_started_us, drawn_us;
} dw_ticker;

dw_ticker dw_ticker_open(const char *unit); /* what `files_done` counts, such as "files" */
void dw_ticker_draw(dw_ticker *ticker, const dw_progress *progress);
void dw_ticker_close(dw_ticker *ticker);

/* Draws on `ticker`, and cancels once the process is interrupted. */
dw_monitor dw_ticker_monitor(dw_ticker *ticker);
