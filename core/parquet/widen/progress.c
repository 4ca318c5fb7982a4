#include "progress.h"

/* Steps count too, because a few bytes can stand for very many rows. */
enum {
    REPORT_STEPS = 4096
};

static dw_code report(dw_reporter *reporter, int64_t bytes, dw_error *err)
{
    const dw_parquet_widening *widening = reporter->widening;
    pthread_mutex_lock(&reporter->lock);
    bytes = dw_smaller(bytes, reporter->bytes_left);
    reporter->bytes_left -= bytes;
    bool goes_on = !widening->progress || widening->progress(widening->context, bytes);
    pthread_mutex_unlock(&reporter->lock);
    return goes_on ? DW_OK : dw_fail(err, DW_CANCELLED, "cancelled", "the rewrite was cancelled");
}

dw_code dw_pace_advance(dw_pace *pace, int64_t bytes, dw_error *err)
{
    pace->bytes += bytes;
    if (pace->bytes < DW_REPORT_BYTES && ++pace->steps < REPORT_STEPS)
        return DW_OK;
    int64_t done = pace->bytes;
    pace->bytes = pace->steps = 0;
    return report(pace->reporter, done, err);
}

dw_code dw_report_file_done(dw_reporter *reporter, dw_error *err)
{
    return report(reporter, INT64_MAX, err);
}
