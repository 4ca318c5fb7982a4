#include "dw/base64.h"

#include "dw/text.h"

#define LETTERS_AND_DIGITS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"

static const char standard[] = LETTERS_AND_DIGITS "+/";

/* Returns how many digits it wrote. */
static size_t put_digits(dw_buf *out, dw_str bytes, const char *digits)
{
    size_t start = out->size;
    unsigned held = 0, bits = 0;
    for (size_t i = 0; i < bytes.size; i++) {
        held = held << 8 | (uint8_t)bytes.data[i];
        for (bits += 8; bits >= 6; bits -= 6)
            dw_buf_putc(out, digits[held >> (bits - 6) & 63]);
    }
    if (bits > 0)
        dw_buf_putc(out, digits[held << (6 - bits) & 63]);
    return out->size - start;
}

void dw_base64_put(dw_buf *out, dw_str bytes)
{
    for (size_t count = put_digits(out, bytes, standard); count % 4 != 0; count++)
        dw_buf_putc(out, '=');
}

void dw_base64url_put(dw_buf *out, dw_str bytes)
{
    put_digits(out, bytes, LETTERS_AND_DIGITS "-_");
}

/* One more than each digit's value, so that any other byte has 0. */
static uint8_t digit_ranks[256];

__attribute__((constructor(101))) static void rank_digits(void)
{
    for (size_t value = 0; value < sizeof standard - 1; value++)
        digit_ranks[(uint8_t)standard[value]] = (uint8_t)(value + 1);
}

bool dw_base64_decode(dw_buf *out, dw_str text)
{
    text = dw_trim(text);
    if (text.size == 0 || text.size % 4 != 0)
        return false;
    text.size -= (size_t)dw_str_ends(text, "=") + dw_str_ends(text, "==");
    char *next = dw_buf_reserve(out, text.size);
    unsigned held = 0, bits = 0;
    for (size_t i = 0; i < text.size; i++) {
        unsigned rank = digit_ranks[(uint8_t)text.data[i]];
        if (rank == 0)
            return false;
        held = held << 6 | (rank - 1);
        bits += 6;
        if (bits >= 8) {
            bits -= 8;
            *next++ = (char)(held >> bits);
        }
    }
    out->size = (size_t)(next - out->data);
    return true;
}
