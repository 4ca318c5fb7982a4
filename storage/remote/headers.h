/* The headers of a request or a reply. */
#pragma once

#include "dw/memory.h"

typedef struct {
    const char *name; /* in lower case */
    const char *value;
} dw_header;

/* Empty when zeroed. Release with dw_headers_free(). */
typedef struct {
    DW_VECTOR(dw_header) all;
    dw_arena text;
} dw_headers;

void dw_headers_add(dw_headers *headers, const char *name, const char *format, ...) DW_PRINTF(3, 4);
const char *dw_headers_get(const dw_headers *headers, const char *name); /* NULL if absent */
void dw_headers_free(dw_headers *headers);

/* A new list of those whose names begin with `prefix`, sorted by name. It borrows their text. */
dw_headers dw_headers_sorted(const dw_headers *headers, const char *prefix);
