/* UTF-8, letter case, and characters that are unsafe to show. */
#include "dw/text.h"

#include <locale.h>
#include <pthread.h>
#include <wctype.h>

int32_t dw_utf8_next(dw_str *rest)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)rest->data;
    size_t available = rest->size;
    rest->data++;
    rest->size--;
    if (bytes[0] < 0x80)
        return bytes[0];
    size_t size = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;
    if (bytes[0] < 0xc2 || bytes[0] > 0xf4 || size > available)
        return -1;
    uint32_t value = bytes[0] & (0x7fU >> size);
    for (size_t i = 1; i < size; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return -1;
        value = value << 6 | (bytes[i] & 0x3f);
    }
    if (value < smallest[size] || value > 0x10ffff || (value >= 0xd800 && value <= 0xdfff))
        return -1;
    rest->data += size - 1;
    rest->size -= size - 1;
    return (int32_t)value;
}

void dw_utf8_put(dw_buf *out, uint32_t code_point)
{
    static const unsigned char lead[] = {0, 0, 0xc0, 0xe0, 0xf0};
    size_t size = code_point < 0x80 ? 1 : code_point < 0x800 ? 2 : code_point < 0x10000 ? 3 : 4;
    char *bytes = dw_buf_reserve(out, size);
    for (size_t i = size - 1; i > 0; i--, code_point >>= 6)
        bytes[i] = (char)(0x80 | (code_point & 0x3f));
    bytes[0] = (char)(lead[size] | code_point);
    out->size += size;
}

bool dw_utf8_is_valid(dw_str text)
{
    while (text.size > 0)
        if (dw_utf8_next(&text) < 0)
            return false;
    return true;
}

/* Our own locale, so that the result does not depend on the user's. */
static locale_t unicode_locale;

static void load_unicode_locale(void)
{
    unicode_locale = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
}

static int32_t to_lower(int32_t c)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (c < 0x80)
        return c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c;
    pthread_once(&once, load_unicode_locale);
    return unicode_locale ? (int32_t)towlower_l((wint_t)c, unicode_locale) : c;
}

void dw_fold_case(dw_buf *out, dw_str text)
{
    while (text.size > 0) {
        char first_byte = text.data[0];
        int32_t c = dw_utf8_next(&text);
        if (c < 0)
            dw_buf_putc(out, first_byte);
        else
            dw_utf8_put(out, (uint32_t)to_lower(c));
    }
}

bool dw_equal_folded(dw_str a, dw_str b)
{
    while (a.size > 0 && b.size > 0) {
        bool same_byte = a.data[0] == b.data[0];
        int32_t in_a = dw_utf8_next(&a), in_b = dw_utf8_next(&b);
        if (to_lower(in_a) != to_lower(in_b) || (in_a < 0 && !same_byte))
            return false;
    }
    return a.size == b.size;
}

/* C1 controls, line separators, and the marks that reorder what a terminal shows. */
static bool is_invisible_control(int32_t c)
{
    return (c >= 0x80 && c <= 0x9f) || (c >= 0x2028 && c <= 0x202e) || (c >= 0x2066 && c <= 0x2069);
}

void dw_put_printable(dw_buf *out, dw_str text)
{
    while (text.size > 0) {
        unsigned char first_byte = (unsigned char)text.data[0];
        int32_t c = dw_utf8_next(&text);
        if (c == '\n' || c == '\r' || c == '\t')
            dw_buf_puts(out, c == '\n' ? "\\n" : c == '\r' ? "\\r" : "\\t");
        else if (c < ' ' || c == 0x7f)
            dw_buf_printf(out, "\\x%02x", first_byte);
        else if (is_invisible_control(c))
            dw_buf_printf(out, "\\u%04x", (unsigned)c);
        else
            dw_utf8_put(out, (uint32_t)c);
    }
}
