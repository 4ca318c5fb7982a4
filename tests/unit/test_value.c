#include "check.h"
#include "dw/value.h"
#include "schemas.h"

#include <time.h>

static dw_value value_of(const char *type, const char *text)
{
    dw_value value;
    REQUIRE(dw_value_parse(dw_str_of(text), type_of(type), &value));
    return value;
}

static const char *shown(void (*print)(dw_buf *, const dw_value *), dw_value value)
{
    dw_cleanup(dw_buf_free) dw_buf text = {0};
    print(&text, &value);
    return text_shown(dw_buf_str(&text));
}

TEST(partition_strings_are_read_leniently_and_printed_canonically)
{
    static const struct {
        const char *type, *text, *canonical;
        bool portable;
    } cases[] = {
        {"boolean", "TRUE", "true", true},
        {"boolean", "n", "false", false},
        {"byte", "-128", "-128", true},
        {"int", " +5 ", "5", false},
        {"long", "-9223372036854775808", "-9223372036854775808", true},
        {"decimal(10,2)", "1.5", "1.50", false},
        {"decimal(12,2)", "5", "5.00", false},
        {"decimal(3,1)", "-.500", "-0.5", false},
        {"decimal(9,8)", "1E-8", "0.00000001", true},
        {"decimal(10,10)", "0E-10", "0.0000000000", true},
        {"decimal(5,0)", "0e999999999", "0", false},
        {"decimal(38,0)", "9.9e37", "99000000000000000000000000000000000000", false},
        {"float", "0.1", "0.1", true},
        {"float", "16777217", "1.6777216E7", true},
        {"float", "1.5f", "1.5", false},
        {"double", "5", "5.0", true},
        {"double", "1234567", "1234567.0", true},
        {"double", "0.001", "0.001", true},
        {"double", "0.0001", "1.0E-4", true},
        {"double", "-0", "-0.0", true},
        {"double", "-inf", "-Infinity", true},
        {"double", "nan", "NaN", true},
        {"date", "2024-2-29", "2024-02-29", true},
        {"date", "2024-03-01T10:00", "2024-03-01", false},
        {"date", "2024", "2024-01-01", false},
        {"date", "-0001-12-31", "-0001-12-31", true},
        {"date", "5881580-07-11", "+5881580-07-11", false},
        {"timestamp_ntz", "2024-03-01", "2024-03-01 00:00:00", false},
        {"timestamp_ntz", "1969-12-31 23:59:59.5", "1969-12-31 23:59:59.500000", true},
        {"timestamp_ntz", "2024-03-01T01:02:03+05:00", "2024-03-01 01:02:03", false},
        {"timestamp", "2024-03-01 01:02:03", "2024-03-01T01:02:03.000000Z", true},
        {"timestamp", "2024-03-01T01:00:00.1234567-05:30", "2024-03-01T06:30:00.123456Z", false},
        {"timestamp", "2024-03-01 01:00:00 +0130", "2024-02-29T23:30:00.000000Z", false},
        {"timestamp", "-290308-12-21T19:59:05.224192Z", "-290308-12-21T19:59:05.224192Z", false},
        {"string", " a ", " a ", true},
    };
    for (size_t i = 0; i < DW_COUNT(cases); i++) {
        CHECK_TEXT(shown(dw_value_print, value_of(cases[i].type, cases[i].text)),
                   cases[i].canonical);
        CHECK_MSG(dw_value_is_portable(dw_str_of(cases[i].text), type_of(cases[i].type)) ==
                      cases[i].portable,
                  "portability of %s", cases[i].text);
    }
}

TEST(text_that_is_no_value_of_the_type_is_refused)
{
    static const char *const cases[][2] = {
        {"byte", "128"},
        {"int", "1.5"},
        {"int", "+-1"},
        {"int", " "},
        {"long", "9223372036854775808"},
        {"decimal(3,1)", "100"},
        {"decimal(3,1)", "0.15"},
        {"decimal(3,1)", "."},
        {"decimal(38,0)", "1e38"},
        {"decimal(38,0)", "1e99999999999"},
        {"double", "1,5"},
        {"boolean", "2"},
        {"date", "2023-02-29"},
        {"date", "24-01-01"},
        {"date", "5881580-07-12"},
        {"timestamp", "2024-01-01 24:00:00"},
        {"timestamp", "2024-01-01 00:00:00+19:00"},
        {"timestamp", "+294247-01-10T04:00:54.775808Z"},
        {"array<int>", "1"},
    };
    dw_value value;
    for (size_t i = 0; i < DW_COUNT(cases); i++)
        CHECK_MSG(!dw_value_parse(dw_str_of(cases[i][1]), type_of(cases[i][0]), &value),
                  "%s is no %s", cases[i][1], cases[i][0]);
}

TEST(statistics_bounds_round_trip_as_json)
{
    static const char *const cases[][3] = {
        {"long", "999999999999999999", "999999999999999999"},
        {"decimal(38,18)", "99999999999999999999.999999999999999999",
         "99999999999999999999.999999999999999999"},
        {"decimal(5,2)", "\"1.5\"", "1.50"},
        {"double", "\"NaN\"", "'NaN'"},
        {"boolean", "false", "false"},
        {"string", "\"a\\n\\u00e9\"", "'a\\né'"},
        {"timestamp_ntz", "\"2024-03-01\"", "'2024-03-01T00:00:00.000'"},
        {"timestamp", "\"2024-03-01T00:00:00.000001+01:00\"", "'2024-02-29T23:00:00.000001Z'"},
        {"long", "null", NULL},
        {"long", "\"5\"", NULL},
        {"string", "5", NULL},
        {"date", "2024", NULL},
    };
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    for (size_t i = 0; i < DW_COUNT(cases); i++) {
        dw_value value;
        bool read =
            dw_value_parse_json(dw_str_of(cases[i][1]), type_of(cases[i][0]), &arena, &value);
        CHECK_TEXT(read ? shown(dw_value_print_json, value) : "", cases[i][2] ? cases[i][2] : "");
    }
}

TEST(a_widened_float_shows_the_value_that_files_hold)
{
    dw_value value = value_of("float", "0.1"), as_partition = value_of("double", "0.1");
    REQUIRE(dw_value_widen(&value, type_of("double"), &value));
    CHECK_TEXT(shown(dw_value_print_json, value), "0.10000000149011612");
    CHECK(dw_value_compare(&as_partition, &value) < 0);
}

TEST(widening_refuses_to_lose_anything)
{
    static const char *const cases[][3] = {
        {"long", "9007199254740993", "double"},
        {"int", "16777217", "float"},
        {"double", "0.1", "float"},
        {"double", "1e300", "float"},
        {"int", "128", "byte"},
        {"decimal(3,2)", "1.25", "decimal(9,1)"},
        {"int", "10", "decimal(38,37)"},
        {"date", "300000-01-01", "timestamp_ntz"},
        {"date", "2024-01-01", "timestamp"},
        {"long", "1", "string"},
    };
    for (size_t i = 0; i < DW_COUNT(cases); i++) {
        dw_value value = value_of(cases[i][0], cases[i][1]);
        CHECK_MSG(!dw_value_widen(&value, type_of(cases[i][2]), &value), "%s", cases[i][1]);
    }
}

TEST(values_order_as_in_spark)
{
    static const struct {
        const char *type, *text, *other_type, *other_text;
        int order;
    } cases[] = {
        {"double", "NaN", "float", "Infinity", 1},
        {"double", "NaN", "double", "NaN", 0},
        {"double", "-0.0", "double", "0.0", 0},
        {"decimal(38,0)", "9e37", "decimal(38,38)", "0.9", 1},
        {"decimal(3,2)", "-1.01", "int", "-1", -1},
        {"long", "5", "decimal(12,2)", "5", 0},
        {"string", "z", "string", "é", -1},
        {"string", "ab", "string", "a", 1},
    };
    for (size_t i = 0; i < DW_COUNT(cases); i++) {
        dw_value a = value_of(cases[i].type, cases[i].text);
        dw_value b = value_of(cases[i].other_type, cases[i].other_text);
        CHECK_INT(dw_value_compare(&a, &b), cases[i].order);
        CHECK_INT(dw_value_compare(&b, &a), -cases[i].order);
    }
}

TEST(the_calendar_agrees_with_libc_over_the_whole_range)
{
    dw_cleanup(dw_buf_free) dw_buf ours = {0};
    dw_cleanup(dw_buf_free) dw_buf theirs = {0};
    const dw_type *date = type_of("date");
    for (int64_t day = INT32_MIN; day <= INT32_MAX;
         day += day > -800 && day < 800 ? 1 : 1 + (day < 0 ? -day : day) / 500) {
        struct tm parts;
        REQUIRE(gmtime_r(&(time_t){day * 86400}, &parts));
        int year = parts.tm_year + 1900;
        ours.size = theirs.size = 0;
        dw_buf_printf(&theirs, year < 0 || year > 9999 ? "%+05d-%02d-%02d" : "%04d-%02d-%02d", year,
                      parts.tm_mon + 1, parts.tm_mday);
        dw_value value = {DW_TYPE_DATE, .integer = day};
        dw_value_print(&ours, &value);
        CHECK_STR(dw_buf_str(&ours), dw_buf_cstr(&theirs));
        CHECK(dw_value_parse(dw_buf_str(&theirs), date, &value) && value.integer == day);
    }
}
