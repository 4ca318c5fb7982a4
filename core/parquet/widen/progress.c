#include "rewrite.h"

/* Steps count too, because a few bytes can stand for very many rows. */
enum {
    REPORT_BYTES = 4 * 1024 * 1024,
    REPORT_STEPS = 4096
};

static dw_code report(dw_rewrite *rewrite, int64_t bytes, dw_error *err)
{
    const dw_parquet_widening *widening = rewrite->widening;
    int64_t left = rewrite->plan.footer->file_size - rewrite->reported;
    bytes = bytes < left ? bytes : left;
    rewrite->reported += bytes;
    rewrite->unreported = rewrite->steps = 0;
    if (widening->progress && !widening->progress(widening->context, bytes))
        return dw_fail(err, DW_CANCELLED, "cancelled", "the rewrite was cancelled");
    return DW_OK;
}

dw_code dw_rewrite_advance(dw_rewrite *rewrite, int64_t bytes, dw_error *err)
{
    rewrite->unreported += bytes;
    if (rewrite->unreported < REPORT_BYTES && ++rewrite->steps < REPORT_STEPS)
        return DW_OK;
    return report(rewrite, rewrite->unreported, err);
}

dw_code dw_rewrite_report_end(dw_rewrite *rewrite, dw_error *err)
{
    return report(rewrite, INT64_MAX, err);
}

dw_code dw_rewrite_copy(dw_rewrite *rewrite, int64_t offset, int64_t size, int64_t *placed,
                        dw_error *err)
{
    for (int64_t done = 0, step; done < size; done += step) {
        step = size - done < REPORT_BYTES ? size - done : REPORT_BYTES;
        DW_TRY(dw_sink_copy(&rewrite->sink, offset + done, step, err));
        DW_TRY(dw_rewrite_advance(rewrite, step, err));
    }
    *placed = rewrite->sink.size - size;
    return DW_OK;
}
