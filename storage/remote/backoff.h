/* How long to wait before a request is tried again. */
#pragma once

#include "remote/http.h"

typedef struct {
    int64_t retries_left;
    int64_t step_ms, deadline_us;
} dw_backoff;

dw_backoff dw_backoff_start(int64_t retries);

/* Sleeps for a doubling time with jitter, and at least as long as `reply` asks. False, at once,
 * when the retries or the time for them are used up. */
bool dw_backoff_wait(dw_backoff *backoff, const dw_http_reply *reply);

int64_t dw_retry_after_ms(const dw_http_reply *reply); /* 0 if it does not say */
