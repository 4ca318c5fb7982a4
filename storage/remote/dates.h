/* The ways that stores write a time. Times are milliseconds since the Unix epoch. */
#pragma once

#include <stdint.h>

/* Both give 0 for NULL or malformed text. */
int64_t dw_parse_http_date(const char *text); /* Sun, 06 Nov 1994 08:49:37 GMT */
int64_t dw_parse_iso_date(const char *text);  /* 1994-11-06T08:49:37.25Z, or with an offset */

typedef struct {
    char text[32];
} dw_date_text;

dw_date_text dw_format_http_date(int64_t time_ms);
dw_date_text dw_format_compact_date(int64_t time_ms); /* 19941106T084937Z */
