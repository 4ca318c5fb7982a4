/* One line of progress on standard error, if that is a terminal. One thread at a time. */
#pragma once

#include "cli/screen.h"
#include "dw/upkeep.h"

/* Release with dw_meter_close(), which wipes the line. */
typedef struct {
    dw_screen screen;
    const char *unit;
    char step[48];
    int64_t step_started_us, drawn_us;
} dw_meter;

dw_meter dw_meter_open(const char *unit); /* what `files_done` counts, such as "files" */
void dw_meter_draw(dw_meter *meter, const dw_progress *progress);
void dw_meter_close(dw_meter *meter);

/* Draws on `meter`, and cancels once the process is interrupted. */
dw_monitor dw_meter_monitor(dw_meter *meter);
