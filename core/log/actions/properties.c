/* Table properties, read as Spark reads them. */
#include "dw/metadata.h"
#include "dw/text.h"

#include <ctype.h>

const char *dw_property_text(const dw_metadata *metadata, const char *key)
{
    return dw_map_get(&metadata->configuration, dw_str_of(key));
}

static bool is_word(dw_str text, const char *word)
{
    return dw_equal_folded(text, dw_str_of(word));
}

bool dw_property_bool(const dw_metadata *metadata, const char *key, bool fallback)
{
    dw_str text = dw_str_of(dw_property_text(metadata, key));
    return is_word(text, "true") || (fallback && !is_word(text, "false"));
}

int64_t dw_property_int(const dw_metadata *metadata, const char *key, int64_t fallback)
{
    const char *text = dw_property_text(metadata, key);
    int64_t value = 0;
    return text && dw_parse_int(dw_str_of(text), &value) ? value : fallback;
}

int64_t dw_property_interval_ms(const dw_metadata *metadata, const char *key, int64_t fallback)
{
    const char *text = dw_property_text(metadata, key);
    int64_t value = 0;
    return text && dw_parse_interval_ms(text, &value) ? value : fallback;
}

static dw_str next_word(const char **at)
{
    while (isspace((unsigned char)**at))
        ++*at;
    const char *start = *at;
    while (**at && !isspace((unsigned char)**at))
        ++*at;
    return (dw_str){start, (size_t)(*at - start)};
}

/* Zero for a word that is no unit. */
static int64_t microseconds_in(dw_str unit)
{
    static const struct {
        const char *name;
        int64_t microseconds;
    } units[] = {
        {"week", 7 * DW_MICROS_PER_DAY},
        {"day", DW_MICROS_PER_DAY},
        {"hour", 3600 * DW_MICROS_PER_SECOND},
        {"minute", 60 * DW_MICROS_PER_SECOND},
        {"second", DW_MICROS_PER_SECOND},
        {"millisecond", DW_MICROS_PER_MILLI},
        {"microsecond", 1},
    };
    if (dw_str_ends(unit, "s") || dw_str_ends(unit, "S"))
        unit.size--;
    for (size_t i = 0; i < DW_COUNT(units); i++)
        if (is_word(unit, units[i].name))
            return units[i].microseconds;
    return 0;
}

/* Only seconds may have a fraction. */
static bool measure(dw_str number, int64_t unit, int64_t *microseconds)
{
    const char *point = unit == DW_MICROS_PER_SECOND ? memchr(number.data, '.', number.size) : NULL;
    dw_str whole = {number.data, point ? (size_t)(point - number.data) : number.size};
    int64_t count = 0, fraction = 0, place = unit / 10;
    for (size_t i = whole.size + 1; i < number.size; i++, place /= 10) {
        if (!dw_is_digit(number.data[i]))
            return false;
        fraction += (number.data[i] - '0') * place;
    }
    return unit > 0 && !dw_str_starts(whole, "-") && dw_parse_int(whole, &count) &&
           !__builtin_mul_overflow(count, unit, &count) &&
           !__builtin_add_overflow(count, fraction, microseconds);
}

bool dw_parse_interval_ms(const char *text, int64_t *out)
{
    int64_t total = 0;
    dw_str number = next_word(&text);
    if (is_word(number, "interval"))
        number = next_word(&text);
    do {
        int64_t part = 0;
        if (!measure(number, microseconds_in(next_word(&text)), &part) ||
            __builtin_add_overflow(total, part, &total))
            return false;
        number = next_word(&text);
    } while (number.size > 0);
    *out = total / DW_MICROS_PER_MILLI;
    return true;
}

dw_mapping_mode dw_metadata_mapping(const dw_metadata *metadata, const dw_protocol *protocol)
{
    dw_str mode = dw_str_of(dw_property_text(metadata, DW_MAPPING_PROPERTY));
    if (!((protocol->readers | protocol->writers) & DW_FEATURE_BIT(DW_FEATURE_COLUMN_MAPPING)))
        return DW_MAPPING_NONE;
    if (is_word(mode, "name"))
        return DW_MAPPING_NAME;
    return is_word(mode, "id") ? DW_MAPPING_ID : DW_MAPPING_NONE;
}
