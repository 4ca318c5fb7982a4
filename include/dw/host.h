/* Host names as they are written. Nothing here looks one up. */
#pragma once

#include "dw/memory.h"

/* The host in HOST[:PORT] or [IPV6][:PORT], without brackets. A path may follow. */
dw_str dw_host_of(const char *authority);

/* `localhost` in any case, 127.0.0.0/8 or ::1. */
bool dw_host_is_loopback(dw_str host);
