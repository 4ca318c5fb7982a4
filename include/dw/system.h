/* Clocks, randomness and threads. */
#pragma once

#include "dw/error.h"

#include <stddef.h>
#include <stdint.h>

int64_t dw_now_ms(void);       /* since the Unix epoch */
int64_t dw_monotonic_us(void); /* for durations */
void dw_sleep_us(int64_t microseconds);

uint64_t dw_random(void); /* unpredictable: it comes from the system's generator */

typedef struct {
    char text[37];
} dw_uuid;
dw_uuid dw_uuid_new(void);

size_t dw_cpu_count(void);

/* Runs task(context, 0 .. count-1) on up to `threads` threads, the caller's among them. After a
 * failure no further index starts, and the first failure is returned. */
typedef dw_code (*dw_task)(void *context, size_t index, dw_error *err);
dw_code dw_parallel(size_t count, size_t threads, dw_task task, void *context, dw_error *err)
    DW_CHECKED;
