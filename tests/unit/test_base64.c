#include "check.h"
#include "dw/base64.h"

/* RFC 4648, section 10. */
TEST(the_standard_vectors_go_both_ways)
{
    const char *const encoded[] = {"Zg==", "Zm8=", "Zm9v", "Zm9vYg==", "Zm9vYmE=", "Zm9vYmFy"};
    for (size_t i = 0; i < DW_COUNT(encoded); i++) {
        dw_cleanup(dw_buf_free) dw_buf text = {0}, bytes = {0};
        dw_str plain = {"foobar", i + 1};
        dw_base64_put(&text, plain);
        CHECK_STR(dw_buf_str(&text), encoded[i]);
        CHECK(dw_base64_decode(&bytes, dw_str_of(encoded[i])));
        CHECK(dw_str_equal(dw_buf_str(&bytes), plain));
    }
}

TEST(the_last_two_digits_differ_in_a_url)
{
    dw_cleanup(dw_buf_free) dw_buf text = {0}, bytes = {0};
    dw_base64_put(&text, DW_STR("\xfb\xff"));
    dw_base64url_put(&text, DW_STR("\xfb\xff"));
    CHECK_STR(dw_buf_str(&text), "+/8=-_8");
    CHECK(dw_base64_decode(&bytes, DW_STR(" +/8=\r\n")));
    CHECK_STR(dw_buf_str(&bytes), "\xfb\xff");
}

TEST(other_text_is_refused_and_adds_nothing)
{
    const char *const malformed[] = {"", "Zg", "Zg=", "Z===", "====", "Zg==Zg==", "Zm9*", "Zm 9"};
    dw_cleanup(dw_buf_free) dw_buf bytes = {0};
    for (size_t i = 0; i < DW_COUNT(malformed); i++)
        CHECK_MSG(!dw_base64_decode(&bytes, dw_str_of(malformed[i])), "%s", malformed[i]);
    CHECK_INT((int64_t)bytes.size, 0);
}
