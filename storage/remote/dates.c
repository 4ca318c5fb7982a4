#include "remote/dates.h"

#include <ctype.h>
#include <string.h>
#include <time.h>

/* The names of days and months are English because the program never calls setlocale(). */
#define HTTP_FORMAT "%a, %d %b %Y %H:%M:%S GMT"

int64_t dw_parse_http_date(const char *text)
{
    struct tm parts = {0};
    return text && strptime(text, HTTP_FORMAT, &parts) ? (int64_t)timegm(&parts) * 1000 : 0;
}

int64_t dw_parse_iso_date(const char *text)
{
    struct tm parts = {0}, zone = {0};
    const char *rest = text ? strptime(text, "%Y-%m-%dT%H:%M:%S", &parts) : NULL;
    if (!rest)
        return 0;
    int64_t milliseconds = 0;
    if (*rest == '.')
        for (int weight = 100; isdigit((unsigned char)*++rest); weight /= 10)
            milliseconds += (*rest - '0') * weight;
    if (*rest && strcmp(rest, "UTC") != 0 && !strptime(rest, "%z", &zone))
        return 0;
    return ((int64_t)timegm(&parts) - zone.tm_gmtoff) * 1000 + milliseconds;
}

static struct tm utc_parts(int64_t time_ms)
{
    struct tm parts = {0};
    gmtime_r(&(time_t){time_ms / 1000}, &parts);
    return parts;
}

dw_date_text dw_format_http_date(int64_t time_ms)
{
    dw_date_text date;
    struct tm parts = utc_parts(time_ms);
    strftime(date.text, sizeof date.text, HTTP_FORMAT, &parts);
    return date;
}

dw_date_text dw_format_compact_date(int64_t time_ms)
{
    dw_date_text date;
    struct tm parts = utc_parts(time_ms);
    strftime(date.text, sizeof date.text, "%Y%m%dT%H%M%SZ", &parts);
    return date;
}
