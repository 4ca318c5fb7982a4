#include "check.h"
#include "core/base/string_end.h"
#include "dw/json.h"
#include "dw/limits.h"

#include <stdlib.h>

TEST(scanner_reads_members_and_keeps_numbers_as_text)
{
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    dw_scan scan = dw_scan_begin(DW_STR(" {\"p\\u0061th\": \"a\\\"\\ud83d\\ude00\", \"n\":-12,"
                                        "\"big\":[1.10,{}],\"none\":null, \"yes\":true}\n"));
    dw_str key;
    REQUIRE(dw_scan_object(&scan));
    CHECK(dw_scan_member(&scan, &key) && dw_str_is(key, "path"));
    CHECK_STR(dw_scan_string(&scan, &arena), "a\"😀");
    CHECK(dw_scan_entry(&scan, &arena, &key) && !dw_scan_null(&scan));
    CHECK_INT(dw_scan_int(&scan), -12);
    CHECK(dw_scan_member(&scan, &key));
    CHECK_STR(dw_scan_skip(&scan), "[1.10,{}]");
    CHECK(dw_scan_member(&scan, &key) && dw_scan_null(&scan));
    CHECK(dw_scan_member(&scan, &key) && dw_scan_bool(&scan));
    CHECK(!dw_scan_member(&scan, &key) && dw_scan_finished(&scan));
}

TEST(malformed_json_is_invalid)
{
    const char *bad[] = {"",     "{",      "{\"a\"}", "{\"a\":1,}", "[1,]",     "[,1]",    "[1 2]",
                         "01",   "1.",     "-",       "1e",         "nul",      "NaN",     "{} x",
                         "\"\\", "\"\n\"", "\"\\x\"", "\"\\u12\"",  "\"\xff\"", "{'a':1}", "[}"};
    for (size_t i = 0; i < DW_COUNT(bad); i++)
        CHECK_MSG(!dw_json_is_valid(dw_str_of(bad[i]), NULL), "'%s' passed", bad[i]);
    CHECK(dw_json_is_valid(DW_STR("{\"a\":\n[[],-0.5E+400,\"é\\ud800\"]}"), NULL));
    size_t offset = 0;
    CHECK(!dw_json_is_valid(DW_STR("[1,2,x]"), &offset));
    CHECK_INT(offset, 5);
}

TEST(deep_nesting_fails_instead_of_overflowing_the_stack)
{
    dw_cleanup(dw_buf_free) dw_buf text = {0};
    for (int i = 0; i < 2000000; i++)
        dw_buf_putc(&text, i < 1000000 ? '[' : ']');
    CHECK(!dw_json_is_valid(dw_buf_str(&text), NULL));
    CHECK(dw_json_is_too_deep(dw_buf_str(&text)));
    CHECK(!dw_json_is_too_deep(DW_STR("[[x]]")));
}

TEST(only_arrays_and_objects_count_as_levels)
{
    for (int depth = DW_MAX_JSON_DEPTH; depth <= DW_MAX_JSON_DEPTH + 1; depth++) {
        dw_cleanup(dw_buf_free) dw_buf text = {0};
        for (int i = -depth; i <= depth; i++)
            dw_buf_puts(&text, i < 0 ? "[" : i > 0 ? "]" : "1");
        CHECK(dw_json_is_valid(dw_buf_str(&text), NULL) == (depth == DW_MAX_JSON_DEPTH));
        CHECK(dw_json_is_too_deep(dw_buf_str(&text)) == (depth > DW_MAX_JSON_DEPTH));
    }
}

TEST(wide_and_portable_string_search_agree)
{
    unsigned seed = 1;
    for (int round = 0; round < 20000; round++) {
        char text[150];
        size_t size = (size_t)rand_r(&seed) % sizeof text;
        for (size_t i = 0; i < size; i++) {
            int draw = rand_r(&seed) % 100;
            bool after_backslash = i > 0 && text[i - 1] == '\\';
            text[i] = (char)(draw < (after_backslash ? 50 : 1) ? '"' : draw > 80 ? '\\' : 'x');
        }
        REQUIRE(dw_string_end(text, text + size) == dw_string_end_portable(text, text + size));
    }
}

TEST(quoting_round_trips_every_byte_below_128)
{
    char bytes[128];
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (char)i;
    dw_cleanup(dw_buf_free) dw_buf quoted = {0};
    dw_json_quote(&quoted, (dw_str){bytes, sizeof bytes});
    dw_json_auto *parsed =
        json_loadb(quoted.data, quoted.size, JSON_DECODE_ANY | JSON_ALLOW_NUL, NULL);
    REQUIRE(json_string_length(parsed) == sizeof bytes);
    CHECK(memcmp(json_string_value(parsed), bytes, sizeof bytes) == 0);
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    dw_scan scan = dw_scan_begin(dw_buf_str(&quoted));
    CHECK(dw_str_equal(dw_scan_string(&scan, &arena), (dw_str){bytes, sizeof bytes}));
}

static void check_edit(const char *object, const char *value, const char *expected)
{
    dw_cleanup(dw_buf_free) dw_buf out = {0};
    CHECK(dw_json_with_member(&out, dw_str_of(object), "k", dw_str_of(value)));
    CHECK_STR(dw_buf_str(&out), expected);
}

TEST(editing_one_member_keeps_the_bytes_of_the_others)
{
    check_edit("{}", "1", "{\"k\":1}");
    check_edit("{\"k\":0, \"n\": 1.10}", "1", "{\"k\":1,\"n\": 1.10}");
    check_edit("{\"k\":0,\"\\u006e\":1e2,\"k\":2}", NULL, "{\"\\u006e\":1e2}");
    CHECK_STR(dw_json_member(DW_STR("{\"a\":{\"k\":1},\"k\":[2]}"), "k"), "[2]");
    CHECK(dw_json_member(DW_STR("{\"k\":null}"), "k").data == NULL);
}

TEST(bad_utf8_becomes_a_replacement_character)
{
    dw_json_auto *text = dw_json_text(DW_STR("a\xff"));
    CHECK_TEXT(json_string_value(text), "a\xef\xbf\xbd");
}
