#include "remote/headers.h"

#include <stdlib.h>

void dw_headers_add(dw_headers *headers, const char *name, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    const char *value = dw_arena_vprintf(&headers->text, format, args);
    va_end(args);
    *dw_vector_push(&headers->all) = (dw_header){dw_arena_strdup(&headers->text, name), value};
}

const char *dw_headers_get(const dw_headers *headers, const char *name)
{
    for (size_t i = 0; i < headers->all.count; i++)
        if (strcmp(headers->all.items[i].name, name) == 0)
            return headers->all.items[i].value;
    return NULL;
}

static int by_name(const void *a, const void *b)
{
    return strcmp(((const dw_header *)a)->name, ((const dw_header *)b)->name);
}

dw_headers dw_headers_sorted(const dw_headers *headers, const char *prefix)
{
    dw_headers sorted = {0};
    for (size_t i = 0; i < headers->all.count; i++)
        if (dw_str_starts(dw_str_of(headers->all.items[i].name), prefix))
            *dw_vector_push(&sorted.all) = headers->all.items[i];
    if (sorted.all.count > 1)
        qsort(sorted.all.items, sorted.all.count, sizeof(dw_header), by_name);
    return sorted;
}

void dw_headers_free(dw_headers *headers)
{
    free(headers->all.items);
    dw_arena_free(&headers->text);
    *headers = (dw_headers){0};
}
