/* JSON strings and edits to JSON text. */
#include "dw/json.h"

#include "dw/text.h"

static const char escape_letters[] = "\"\\/bfnrt", escaped_bytes[] = "\"\\/\b\f\n\r\t";

/* The code unit of a \uXXXX at `at`, or -1. */
static int32_t code_unit_at(const char *at, const char *end)
{
    if (end - at < 6 || at[0] != '\\' || at[1] != 'u')
        return -1;
    int32_t unit = 0;
    for (int i = 2; i < 6; i++) {
        int digit = dw_hex_digit(at[i]);
        if (digit < 0)
            return -1;
        unit = unit << 4 | digit;
    }
    return unit;
}

/* Decodes the escape at *at and moves past it. Returns its code point, or -1. Half a surrogate
 * pair, which Java leaves when it cuts a string short, becomes U+FFFD. */
static int32_t take_escape(const char **at, const char *end)
{
    const char *letter =
        end - *at > 1 ? memchr(escape_letters, (*at)[1], sizeof escape_letters - 1) : NULL;
    if (letter) {
        *at += 2;
        return escaped_bytes[letter - escape_letters];
    }
    int32_t high = code_unit_at(*at, end);
    if (high < 0)
        return -1;
    *at += 6;
    if (high < 0xd800 || high > 0xdfff)
        return high;
    int32_t low = code_unit_at(*at, end);
    if (high > 0xdbff || low < 0xdc00 || low > 0xdfff)
        return 0xfffd;
    *at += 6;
    return 0x10000 + ((high - 0xd800) << 10) + (low - 0xdc00);
}

bool dw_json_unescape(dw_buf *out, dw_str escaped)
{
    if (escaped.size == 0)
        return true;
    char *to = dw_buf_reserve(out, escaped.size);
    for (const char *at = escaped.data, *end = at + escaped.size; at < end;) {
        if (*at != '\\') {
            *to++ = *at++;
        } else if (end - at > 1 && at[1] == '"') {
            *to++ = '"';
            at += 2;
        } else {
            int32_t code_point = take_escape(&at, end);
            if (code_point < 0)
                return false;
            out->size = (size_t)(to - out->data);
            dw_utf8_put(out, (uint32_t)code_point);
            to = out->data + out->size;
        }
    }
    out->size = (size_t)(to - out->data);
    return true;
}

/* The first fault inside the strings of well-formed JSON, or NULL. */
static const char *first_bad_character(const char *at, const char *end)
{
    for (bool in_string = false; at < end;) {
        const char *start = at;
        unsigned char c = (unsigned char)*at;
        if (c == '\\') {
            if (take_escape(&at, end) < 0)
                return start;
        } else if (c >= 0x80) {
            dw_str rest = {at, (size_t)(end - at)};
            if (dw_utf8_next(&rest) < 0)
                return start;
            at = rest.data;
        } else if (c < ' ' && in_string) {
            return start;
        } else {
            in_string ^= c == '"';
            at++;
        }
    }
    return NULL;
}

bool dw_json_is_valid(dw_str text, size_t *offset)
{
    dw_scan scan = dw_scan_begin(text);
    const char *start = scan.at;
    dw_scan_skip(&scan);
    const char *fault = dw_scan_finished(&scan) ? first_bad_character(start, scan.end) : scan.at;
    if (fault && offset)
        *offset = (size_t)(fault - start);
    return !fault;
}

static void put_escape(dw_buf *out, unsigned char c)
{
    const char *known = memchr(escaped_bytes, c, sizeof escaped_bytes - 1);
    if (known)
        dw_buf_append(out, (char[]){'\\', escape_letters[known - escaped_bytes]}, 2);
    else
        dw_buf_printf(out, "\\u%04x", c);
}

void dw_json_quote(dw_buf *out, dw_str text)
{
    dw_buf_putc(out, '"');
    size_t plain_from = 0;
    for (size_t i = 0; i < text.size; i++) {
        unsigned char c = (unsigned char)text.data[i];
        if (c >= ' ' && c != '"' && c != '\\')
            continue;
        dw_buf_append(out, text.data + plain_from, i - plain_from);
        put_escape(out, c);
        plain_from = i + 1;
    }
    if (plain_from < text.size)
        dw_buf_append(out, text.data + plain_from, text.size - plain_from);
    dw_buf_putc(out, '"');
}

static void put_separator(dw_buf *out)
{
    if (out->data[out->size - 1] != '{')
        dw_buf_putc(out, ',');
}

static void put_member(dw_buf *out, const char *key, dw_str value)
{
    put_separator(out);
    dw_json_quote(out, dw_str_of(key));
    dw_buf_putc(out, ':');
    dw_buf_put(out, value);
}

bool dw_json_with_member(dw_buf *out, dw_str object, const char *key, dw_str value)
{
    dw_scan scan = dw_scan_begin(object);
    dw_str name;
    dw_buf_putc(out, '{');
    dw_scan_object(&scan);
    for (const char *from = scan.at; dw_scan_member(&scan, &name); from = scan.at) {
        dw_scan_skip(&scan);
        if (!dw_str_is(name, key)) {
            const char *quote = memchr(from, '"', (size_t)(scan.at - from));
            put_separator(out);
            dw_buf_append(out, quote, (size_t)(scan.at - quote));
        } else if (value.data) {
            put_member(out, key, value);
            value = (dw_str){0};
        }
    }
    if (value.data)
        put_member(out, key, value);
    dw_buf_putc(out, '}');
    return dw_scan_finished(&scan);
}

json_t *dw_json_text(dw_str text)
{
    dw_cleanup(dw_buf_free) dw_buf mended = {0};
    if (!text.data || !dw_utf8_is_valid(text)) {
        while (text.size > 0) {
            int32_t code_point = dw_utf8_next(&text);
            dw_utf8_put(&mended, code_point < 0 ? 0xfffd : (uint32_t)code_point);
        }
        text = dw_buf_str(&mended);
    }
    json_t *json = json_stringn_nocheck(text.data, text.size);
    if (!json)
        dw_out_of_memory();
    return json;
}

static int append_dumped(const char *text, size_t size, void *out)
{
    dw_buf_append(out, text, size);
    return 0;
}

void dw_json_dump(dw_buf *out, const json_t *json)
{
    /* jansson fails only for want of memory, which also leaves `json` NULL. */
    if (json_dump_callback(json, append_dumped, out, JSON_COMPACT | JSON_ENCODE_ANY) != 0)
        dw_out_of_memory();
}
