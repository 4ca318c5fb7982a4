/* Tells the caller of a rewrite how far it has got, and hears of a cancellation. */
#pragma once

#include "dw/parquet_widen.h"

#include <pthread.h>

enum {
    DW_REPORT_BYTES = 4 * 1024 * 1024
};

/* Shared by the threads of one rewrite. */
typedef struct {
    const dw_parquet_widening *widening;
    int64_t bytes_left;
    pthread_mutex_t lock;
} dw_reporter;

/* What one thread has done since its last report. Start with {.reporter = ...}. */
typedef struct {
    dw_reporter *reporter;
    int64_t bytes, steps;
} dw_pace;

/* Notes a step of work that used `bytes` of the source, and now and then reports. */
dw_code dw_pace_advance(dw_pace *pace, int64_t bytes, dw_error *err) DW_CHECKED;

/* Reports all of the file that has not been. */
dw_code dw_report_file_done(dw_reporter *reporter, dw_error *err) DW_CHECKED;
