#include "dw/memory.h"

#include <stdio.h>
#include <stdlib.h>

char *dw_buf_reserve(dw_buf *buf, size_t extra)
{
    if (!buf->data || extra > buf->capacity - buf->size) {
        if (extra > SIZE_MAX / 4)
            dw_out_of_memory();
        size_t needed = buf->size + extra, grown = buf->capacity + buf->capacity / 2 + 128;
        buf->capacity = dw_max(needed, grown);
        buf->data = dw_realloc(buf->data, buf->capacity, 1);
    }
    return buf->data + buf->size;
}

void dw_buf_give_back(dw_buf *buf)
{
    /* A smaller block is soon used again, and faulting it back in costs more than it frees. */
    enum {
        WORTH_A_CALL = 512 * 1024
    };
    if (buf->capacity >= WORTH_A_CALL)
        dw_memory_forget(buf->data, buf->capacity);
    dw_buf_free(buf);
}

void dw_buf_append(dw_buf *buf, const void *data, size_t size)
{
    if (size == 0)
        return;
    memcpy(dw_buf_reserve(buf, size), data, size);
    buf->size += size;
}

void dw_buf_put(dw_buf *buf, dw_str text)
{
    dw_buf_append(buf, text.data, text.size);
}

void dw_buf_puts(dw_buf *buf, const char *text)
{
    dw_buf_append(buf, text, strlen(text));
}

void dw_buf_putc(dw_buf *buf, char c)
{
    *dw_buf_reserve(buf, 1) = c;
    buf->size++;
}

void dw_buf_int(dw_buf *buf, int64_t value)
{
    char digits[20], *end = digits + sizeof digits, *start = end;
    uint64_t rest = value < 0 ? -(uint64_t)value : (uint64_t)value;
    do {
        *--start = (char)('0' + rest % 10);
        rest /= 10;
    } while (rest > 0);
    if (value < 0)
        *--start = '-';
    dw_buf_append(buf, start, (size_t)(end - start));
}

void dw_buf_vprintf(dw_buf *buf, const char *format, va_list args)
{
    va_list again;
    va_copy(again, args);
    char *start = dw_buf_reserve(buf, 64);
    size_t room = buf->capacity - buf->size;
    int size = vsnprintf(start, room, format, args);
    if (size < 0)
        dw_out_of_memory();
    if ((size_t)size >= room)
        vsnprintf(dw_buf_reserve(buf, (size_t)size + 1), (size_t)size + 1, format, again);
    va_end(again);
    buf->size += (size_t)size;
}

void dw_buf_printf(dw_buf *buf, const char *format, ...)
{
    dw_buf_format_args(buf, format);
}

char *dw_buf_cstr(dw_buf *buf)
{
    *dw_buf_reserve(buf, 1) = '\0';
    return buf->data;
}

void dw_buf_free(dw_buf *buf)
{
    free(buf->data);
    *buf = (dw_buf){0};
}
