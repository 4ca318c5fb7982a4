/* Counts the progress of one step across threads, and remembers a cancellation. */
#pragma once

#include "dw/upkeep.h"

#include <pthread.h>

typedef struct {
    const dw_monitor *monitor; /* may be NULL */
    dw_progress progress;
    bool cancelled;
    pthread_mutex_t lock;
} dw_meter;

#define DW_METER(monitor, step, files, bytes)                                                      \
    {                                                                                              \
        (monitor), {(step), 0, (files), 0, (bytes)}, false, PTHREAD_MUTEX_INITIALIZER              \
    }

/* Adds to what is done, and reports it. DW_CANCELLED from the monitor's first refusal on. */
dw_code dw_meter_advance(dw_meter *meter, int64_t files, int64_t bytes, dw_error *err) DW_CHECKED;
