/* UTF-8, letter case, and the other encodings that people save text in. */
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

typedef struct {
    size_t unit_size;
    bool big_endian;
} encoding;

static uint32_t unit_at(dw_str text, size_t offset, encoding form)
{
    uint32_t unit = 0;
    for (size_t i = 0; i < form.unit_size; i++) {
        size_t byte = form.big_endian ? i : form.unit_size - 1 - i;
        unit = unit << 8 | (unsigned char)text.data[offset + byte];
    }
    return unit;
}

/* By the byte-order mark or, since our formats all start in ASCII, by the zeros beside it. */
static encoding detect_encoding(dw_str saved)
{
    static const encoding wide[] = {{4, false}, {4, true}, {2, false}, {2, true}};
    for (size_t i = 0; i < DW_COUNT(wide); i++) {
        uint32_t first = saved.size >= wide[i].unit_size ? unit_at(saved, 0, wide[i]) : 0;
        if (first == 0xfeff || (first > 0 && first < 0x80))
            return wide[i];
    }
    return (encoding){1, false};
}

static bool convert_to_utf8(dw_str saved, encoding form, dw_buf *out)
{
    if (saved.size % form.unit_size != 0)
        return false;
    for (size_t at = 0; at < saved.size; at += form.unit_size) {
        uint32_t c = unit_at(saved, at, form);
        if (form.unit_size == 2 && (c & 0xfc00) == 0xd800 && at + 2 < saved.size &&
            (unit_at(saved, at + 2, form) & 0xfc00) == 0xdc00) {
            at += 2;
            c = 0x10000 + ((c & 0x3ff) << 10 | (unit_at(saved, at, form) & 0x3ff));
        }
        if (c > 0x10ffff || (c >= 0xd800 && c <= 0xdfff))
            return false;
        if (c != 0xfeff || at > 0)
            dw_utf8_put(out, c);
    }
    return true;
}

dw_code dw_decode_saved_text(dw_str saved, dw_buf *out, dw_error *err)
{
    encoding form = detect_encoding(saved);
    if (form.unit_size == 1) {
        while (dw_str_starts(saved, "\xef\xbb\xbf"))
            saved = dw_str_drop(saved, 3);
        dw_buf_put(out, saved);
    } else if (!convert_to_utf8(saved, form, out)) {
        dw_error_set(err, DW_INVALID, "bad_encoding",
                     "the text starts like UTF-%zu but is cut short or damaged",
                     form.unit_size * 8);
        return dw_error_hint(err, "save it again as UTF-8");
    }
    return DW_OK;
}

dw_code dw_decode_saved_utf8(dw_str saved, dw_buf *out, dw_error *err)
{
    DW_TRY(dw_decode_saved_text(saved, out, err));
    size_t line = 1;
    for (dw_str rest = dw_buf_str(out); rest.size > 0;) {
        unsigned char first_byte = (unsigned char)rest.data[0];
        line += first_byte == '\n';
        if (dw_utf8_next(&rest) >= 0)
            continue;
        dw_error_set(err, DW_INVALID, "bad_encoding",
                     "line %zu is not UTF-8: it holds the byte 0x%02X", line, first_byte);
        return dw_error_hint(err,
                             "Save the file as UTF-8, or convert it: for Windows' Western code "
                             "page, with `iconv -f cp1252 -t utf-8`.");
    }
    return DW_OK;
}
