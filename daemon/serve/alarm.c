#include "alarm.h"

#include <stdatomic.h>
#include <sys/eventfd.h>

static int descriptor = -1;
static atomic_bool ringing;

dw_code dw_alarm_open(dw_error *err)
{
    descriptor = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (descriptor < 0)
        return dw_fail(err, DW_STORAGE, "cannot_start", "cannot make an event descriptor: %m");
    return DW_OK;
}

int dw_alarm_descriptor(void)
{
    return descriptor;
}

void dw_alarm_ring(void)
{
    if (!atomic_exchange(&ringing, true))
        eventfd_write(descriptor, 1);
}

void dw_alarm_silence(void)
{
    eventfd_t count;
    eventfd_read(descriptor, &count);
    ringing = false;
}
