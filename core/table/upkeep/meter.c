#include "upkeep/meter.h"

dw_code dw_meter_advance(dw_meter *meter, int64_t files, int64_t bytes, dw_error *err)
{
    if (!meter->monitor || !meter->monitor->report)
        return DW_OK;
    pthread_mutex_lock(&meter->lock);
    meter->progress.files_done += files;
    meter->progress.bytes_done += bytes;
    bool cancelled =
        meter->cancelled || !meter->monitor->report(meter->monitor->context, &meter->progress);
    meter->cancelled = cancelled;
    pthread_mutex_unlock(&meter->lock);
    if (!cancelled)
        return DW_OK;
    dw_error_set(err, DW_CANCELLED, "cancelled", "cancelled while %s", meter->progress.step);
    dw_error_hint(err, "what was committed stays; run it again to finish");
    return DW_CANCELLED;
}
