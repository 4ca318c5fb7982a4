#include "remote/backoff.h"

#include "dw/system.h"
#include "dw/text.h"
#include "remote/dates.h"

#define FIRST_STEP_MS 50
#define LONGEST_STEP_MS 5000
#define PATIENCE_MS 120000

dw_backoff dw_backoff_start(int64_t retries)
{
    return (dw_backoff){retries, FIRST_STEP_MS, dw_monotonic_us() + PATIENCE_MS * 1000};
}

int64_t dw_retry_after_ms(const dw_http_reply *reply)
{
    const char *value = dw_headers_get(&reply->headers, "retry-after");
    int64_t seconds, at_ms = dw_parse_http_date(value);
    if (value && dw_parse_int(dw_str_of(value), &seconds))
        return seconds < 0 ? 0 : seconds > INT32_MAX ? INT32_MAX : seconds * 1000;
    int64_t server_ms = dw_parse_http_date(dw_headers_get(&reply->headers, "date"));
    int64_t now_ms = server_ms ? server_ms : dw_now_ms();
    return at_ms > now_ms ? at_ms - now_ms : 0;
}

bool dw_backoff_wait(dw_backoff *backoff, const dw_http_reply *reply)
{
    int64_t half = backoff->step_ms / 2, asked = dw_retry_after_ms(reply);
    int64_t wait_ms = dw_larger(asked, half) + (int64_t)(dw_random() % (uint64_t)half);
    if (backoff->retries_left <= 0 || dw_monotonic_us() + wait_ms * 1000 > backoff->deadline_us)
        return false;
    backoff->retries_left--;
    backoff->step_ms = dw_smaller(backoff->step_ms * 2, LONGEST_STEP_MS);
    dw_sleep_us(wait_ms * 1000);
    return true;
}
