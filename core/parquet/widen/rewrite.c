#include "rewrite.h"

dw_code dw_rewrite_copy(dw_rewrite *rewrite, int64_t offset, int64_t size, int64_t *placed,
                        dw_error *err)
{
    for (int64_t done = 0, step; done < size; done += step) {
        step = size - done < DW_REPORT_BYTES ? size - done : DW_REPORT_BYTES;
        DW_TRY(dw_sink_copy(&rewrite->sink, offset + done, step, err));
        DW_TRY(dw_pace_advance(&rewrite->pace, step, err));
    }
    *placed = rewrite->sink.size - size;
    return DW_OK;
}
