/* The URLs and headers of requests. */
#include "remote/http.h"

#include "dw/text.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>

void dw_headers_add(dw_headers *headers, const char *name, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    const char *value = dw_arena_vprintf(&headers->text, format, args);
    va_end(args);
    *dw_vector_push(&headers->all) =
        (dw_header){dw_arena_copy(&headers->text, dw_str_of(name)), value};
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

void dw_headers_sort(dw_headers *headers)
{
    if (headers->all.count > 1)
        qsort(headers->all.items, headers->all.count, sizeof(dw_header), by_name);
}

void dw_headers_free(dw_headers *headers)
{
    free(headers->all.items);
    dw_arena_free(&headers->text);
    *headers = (dw_headers){0};
}

static void add_pair(dw_buf *out, const char *separator, const char *name, const char *value)
{
    if (!value)
        return;
    dw_buf_printf(out, "%s%s=", separator, name);
    dw_percent_encode(out, dw_str_of(value), "");
}

void dw_url_add_query(dw_buf *url, const char *name, const char *value)
{
    add_pair(url, strchr(dw_buf_cstr(url), '?') ? "&" : "?", name, value);
}

void dw_form_add(dw_buf *form, const char *name, const char *value)
{
    add_pair(form, form->size > 0 ? "&" : "", name, value);
}

static const char *find_any(const char *at, const char *end, const char *wanted)
{
    while (at < end && !strchr(wanted, *at))
        at++;
    return at;
}

dw_url dw_url_split(dw_str url)
{
    const char *end = url.data + url.size;
    const char *scheme_end = memmem(url.data, url.size, "://", 3);
    const char *host = scheme_end ? scheme_end + 3 : url.data;
    const char *path = find_any(host, end, "/?#");
    const char *mark = find_any(path, end, "?");
    const char *query = mark < end ? mark + 1 : end;
    return (dw_url){{url.data, (size_t)(path - url.data)},
                    {host, (size_t)(path - host)},
                    {path, (size_t)(mark - path)},
                    {query, (size_t)(end - query)}};
}

bool dw_url_is_loopback(dw_url url)
{
    char name[256];
    snprintf(name, sizeof name, "%.*s", DW_STR_ARG(url.host));
    if (strchr(name, '@'))
        return false;
    if (strncmp(name, "[::1]", 5) == 0)
        return true;
    name[strcspn(name, ":")] = '\0';
    struct in_addr address;
    if (inet_pton(AF_INET, name, &address) == 1)
        return ntohl(address.s_addr) >> 24 == 127;
    return strcmp(name, "localhost") == 0 || dw_str_ends(dw_str_of(name), ".localhost");
}
