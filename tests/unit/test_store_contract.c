/* What every store must do. Each test runs on a local folder and in memory, or, when
 * DW_TEST_STORE holds a URL, under that URL alone. */
#include "check.h"
#include "memory_store.h"
#include "scratch.h"

#include "dw/limits.h"
#include "dw/storage.h"
#include "dw/system.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

static dw_error err;

static void on_each_store(void (*test)(dw_store *))
{
    const char *url = getenv("DW_TEST_STORE");
    dw_cleanup(scratch_removep) char *folder = scratch_new();
    char location[512];
    snprintf(location, sizeof location, "%s/lake/%s", url ? url : folder, dw_uuid_new().text);
    dw_cleanup(dw_store_closep) dw_store *store = NULL;
    REQUIRE_OK(dw_store_open(location, NULL, &store, &err), &err);
    test(store);
    if (!url) {
        dw_cleanup(dw_store_closep) dw_store *memory = memory_store_new();
        test(memory);
    }
}

#define CONTRACT(name)                                                                             \
    static void check_##name(dw_store *store);                                                     \
    TEST(name)                                                                                     \
    {                                                                                              \
        on_each_store(check_##name);                                                               \
    }                                                                                              \
    static void check_##name(dw_store *store)

static dw_put_outcome put(dw_store *store, const char *key, const char *body)
{
    dw_put_outcome outcome = DW_PUT_UNKNOWN;
    REQUIRE_OK(store->ops->put_if_absent(store, key, dw_str_of(body), &outcome, &err), &err);
    return outcome;
}

static bool holds(dw_store *store, const char *key, dw_str expected)
{
    dw_cleanup(dw_buf_free) dw_buf body = {0};
    return store->ops->get(store, key, 64 * DW_MIB, &body, &err) == DW_OK &&
           dw_str_equal(dw_buf_str(&body), expected);
}

static bool is_missing(dw_store *store, const char *key)
{
    dw_file_info info;
    return store->ops->stat(store, key, &info, &err) == DW_NOT_FOUND;
}

static void check_names(dw_store *store, const char *folder, const char *after,
                        const char *expected)
{
    dw_cleanup(dw_listing_free) dw_listing listing = {0};
    dw_cleanup(dw_buf_free) dw_buf names = {0};
    REQUIRE_OK(store->ops->list(store, &(dw_list_query){folder, after}, &listing, &err), &err);
    for (size_t i = 0; i < listing.entries.count; i++)
        dw_buf_printf(&names, "%s%s%s", i ? " " : "", listing.entries.items[i].name,
                      listing.entries.items[i].is_folder ? "/" : "");
    CHECK_STR(dw_buf_str(&names), expected);
}

static dw_buf pattern(size_t size)
{
    dw_buf bytes = {0};
    char *out = dw_buf_reserve(&bytes, size);
    for (size_t i = 0; i < size; i++)
        out[i] = (char)(i ^ i >> 8 ^ i >> 16);
    bytes.size = size;
    return bytes;
}

CONTRACT(a_second_create_leaves_the_first_bytes)
{
    CHECK_INT(put(store, "log/0.json", "first"), DW_PUT_CREATED);
    CHECK_INT(put(store, "log/0.json", "second"), DW_PUT_EXISTS);
    CHECK(holds(store, "log/0.json", DW_STR("first")));
    check_names(store, "", NULL, "log/");
    check_names(store, "log", NULL, "0.json");
}

typedef struct {
    dw_store *store;
    atomic_int winners, winner;
} race;

static dw_code enter_race(void *context, size_t index, dw_error *own)
{
    race *state = context;
    char body = (char)('a' + index);
    dw_put_outcome outcome = DW_PUT_UNKNOWN;
    DW_TRY(state->store->ops->put_if_absent(state->store, "new/raced", (dw_str){&body, 1}, &outcome,
                                            own));
    if (outcome == DW_PUT_CREATED) {
        state->winners++;
        state->winner = (unsigned char)body;
    }
    return DW_OK;
}

CONTRACT(a_race_has_one_winner)
{
    race state = {.store = store};
    REQUIRE_OK(dw_parallel(8, 8, enter_race, &state, &err), &err);
    CHECK_INT(state.winners, 1);
    char body = (char)state.winner;
    CHECK(holds(store, "new/raced", (dw_str){&body, 1}));
}

CONTRACT(a_missing_key_is_not_found)
{
    dw_cleanup(dw_buf_free) dw_buf body = {0};
    dw_reader *reader = NULL;
    CHECK_INT(store->ops->get(store, "a/none", 10, &body, &err), DW_NOT_FOUND);
    CHECK_INT(body.size, 0);
    CHECK_INT(store->ops->open(store, "a/none", -1, &reader, &err), DW_NOT_FOUND);
    CHECK_INT(store->ops->open(store, "a/none", 100, &reader, &err), DW_NOT_FOUND);
    CHECK(is_missing(store, "a/none"));
    CHECK_INT(store->ops->remove(store, "a/none", &err), DW_OK);
    check_names(store, "a", NULL, "");
}

CONTRACT(get_appends_and_keeps_to_its_limit)
{
    put(store, "five", "12345");
    dw_cleanup(dw_buf_free) dw_buf body = {0};
    dw_buf_puts(&body, ">");
    CHECK_INT(store->ops->get(store, "five", 4, &body, &err), DW_TOO_LARGE);
    CHECK_INT(store->ops->get(store, "five", 5, &body, &err), DW_OK);
    CHECK_STR(dw_buf_str(&body), ">12345");
}

CONTRACT(replace_and_remove_take_effect)
{
    REQUIRE_OK(store->ops->replace(store, "log/hint", DW_STR("old"), &err), &err);
    REQUIRE_OK(store->ops->replace(store, "log/hint", DW_STR("newer"), &err), &err);
    CHECK(holds(store, "log/hint", DW_STR("newer")));
    dw_file_info info = {0};
    REQUIRE_OK(store->ops->stat(store, "log/hint", &info, &err), &err);
    CHECK_INT(info.size, 5);
    CHECK(llabs(info.modified_ms - dw_now_ms()) < 600000);
    CHECK_INT(store->ops->make_durable(store, "log/hint", &err), DW_OK);
    REQUIRE_OK(store->ops->remove(store, "log/hint", &err), &err);
    CHECK(is_missing(store, "log/hint"));
}

CONTRACT(odd_keys_round_trip)
{
    const char *names[] = {"a b", "a%20b", "a+b", "k=v:1", "q?x#y&z", "<'\">;,@$!*()~", "żółć日本"};
    for (size_t i = 0; i < DW_COUNT(names); i++) {
        char key[128];
        snprintf(key, sizeof key, "%s/%s", names[i], names[i]);
        CHECK_INT(put(store, key, key), DW_PUT_CREATED);
        CHECK_MSG(holds(store, key, dw_str_of(key)), "%s", key);
        check_names(store, names[i], NULL, names[i]);
        check_names(store, names[i], names[i], "");
        REQUIRE_OK(store->ops->remove(store, key, &err), &err);
        CHECK(is_missing(store, key));
    }
}

CONTRACT(keys_cannot_leave_the_root)
{
    const char *keys[] = {"../x", "a/../../x", "/etc/hostname", "a/..", "a\\..\\..\\x"};
    for (size_t i = 0; i < DW_COUNT(keys); i++) {
        dw_cleanup(dw_buf_free) dw_buf body = {0};
        dw_cleanup(dw_listing_free) dw_listing listing = {0};
        dw_put_outcome outcome;
        dw_writer *writer = NULL;
        CHECK_INT(store->ops->get(store, keys[i], 100, &body, &err), DW_INVALID);
        CHECK_TEXT(err.id, "path_outside_table");
        CHECK_INT(store->ops->put_if_absent(store, keys[i], DW_STR("x"), &outcome, &err),
                  DW_INVALID);
        CHECK_INT(store->ops->replace(store, keys[i], DW_STR("x"), &err), DW_INVALID);
        CHECK_INT(store->ops->create(store, keys[i], &writer, &err), DW_INVALID);
        CHECK_INT(store->ops->list(store, &(dw_list_query){keys[i]}, &listing, &err), DW_INVALID);
    }
    CHECK_INT(store->ops->remove(store, "../x", &err), DW_INVALID);
}

static void check_key_of(dw_store *store, const char *suffix, const char *expected)
{
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    char location[512];
    snprintf(location, sizeof location, "%s%s", store->uri, suffix);
    CHECK_INT(store->ops->key_of(store, location, &key), *expected != '\0');
    CHECK_STR(dw_buf_str(&key), expected);
}

CONTRACT(key_of_accepts_only_what_is_inside)
{
    check_key_of(store, "/k=a b/f.parquet", "k=a b/f.parquet");
    check_key_of(store, "//./f", "f");
    check_key_of(store, "-sibling/f", "");
    check_key_of(store, "/../f", "");
    check_key_of(store, "/", "");
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    CHECK(!store->ops->key_of(store, "s3://elsewhere/f", &key));
}

CONTRACT(a_listing_is_sorted_and_starts_after_a_name)
{
    const char *keys[] = {"d/b", "d/a/deep/x", "d/a/y", "d/a-b", "d/a.b", "d/B", "d2/other"};
    for (size_t i = 0; i < DW_COUNT(keys); i++)
        put(store, keys[i], keys[i]);
    check_names(store, "d", NULL, "B a/ a-b a.b b");
    check_names(store, "d", "a-b", "a.b b");
    check_names(store, "d", "a", "a-b a.b b");
    check_names(store, "d", "c", "");

    dw_cleanup(dw_listing_free) dw_listing listing = {0};
    REQUIRE_OK(store->ops->list(store, &(dw_list_query){"d2", NULL, true}, &listing, &err), &err);
    REQUIRE(listing.entries.count == 1);
    CHECK_INT(listing.entries.items[0].info.size, 8);
    CHECK(llabs(listing.entries.items[0].info.modified_ms - dw_now_ms()) < 600000);
}

CONTRACT(a_long_listing_is_complete)
{
    char key[32];
    for (int i = 0; i < 25; i++) {
        snprintf(key, sizeof key, "log/%02d", i);
        put(store, key, "");
    }
    check_names(store, "log", "02",
                "03 04 05 06 07 08 09 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24");
}

static void check_ranges(dw_store *store, dw_str body, int64_t hint)
{
    dw_cleanup(dw_reader_closep) dw_reader *reader = NULL;
    REQUIRE_OK(store->ops->open(store, "file", hint, &reader, &err), &err);
    CHECK_INT(reader->info.size, (int64_t)body.size);
    dw_cleanup(dw_freep) char *out = dw_alloc(body.size + 1, 1);
    size_t starts[] = {0, body.size / 3, body.size - body.size / 100, body.size};
    for (size_t i = 0; i < DW_COUNT(starts); i++)
        for (size_t k = i; k < DW_COUNT(starts); k++) {
            size_t size = starts[k] - starts[i];
            REQUIRE_OK(reader->read(reader, (int64_t)starts[i], size, out, &err), &err);
            CHECK(memcmp(out, body.data + starts[i], size) == 0);
        }
    CHECK_INT(reader->read(reader, 1, body.size, out, &err), DW_CORRUPT);
    CHECK_INT(reader->read(reader, -1, 1, out, &err), DW_CORRUPT);
}

CONTRACT(ranges_are_exact_whatever_the_size_hint)
{
    const size_t sizes[] = {0, 9, 300000};
    for (size_t i = 0; i < DW_COUNT(sizes); i++) {
        dw_cleanup(dw_buf_free) dw_buf body = pattern(sizes[i]);
        REQUIRE_OK(store->ops->replace(store, "file", dw_buf_str(&body), &err), &err);
        const int64_t hints[] = {-1, (int64_t)sizes[i], 1, 200000, 5000000};
        for (size_t k = 0; k < DW_COUNT(hints); k++)
            check_ranges(store, dw_buf_str(&body), hints[k]);
    }
}

static dw_code write_file(dw_store *store, const char *key, dw_str body, bool finish)
{
    dw_cleanup(dw_writer_closep) dw_writer *writer = NULL;
    DW_TRY(store->ops->create(store, key, &writer, &err));
    size_t head = body.size / 1000;
    DW_TRY(writer->write(writer, (dw_str){body.data, head}, &err));
    DW_TRY(writer->write(writer, (dw_str){body.data + head, body.size - head}, &err));
    CHECK_INT(writer->size, (int64_t)body.size);
    return finish ? writer->finish(writer, &err) : DW_OK;
}

CONTRACT(a_streamed_file_appears_whole_and_replaces_nothing)
{
    const size_t sizes[] = {0, 5000, 8 * DW_MIB, 17 * DW_MIB + 3};
    for (size_t i = 0; i < DW_COUNT(sizes); i++) {
        dw_cleanup(dw_buf_free) dw_buf body = pattern(sizes[i]);
        REQUIRE_OK(write_file(store, "p=1/f", dw_buf_str(&body), false), &err);
        CHECK(is_missing(store, "p=1/f"));
        REQUIRE_OK(write_file(store, "p=1/f", dw_buf_str(&body), true), &err);
        CHECK(holds(store, "p=1/f", dw_buf_str(&body)));
        REQUIRE_OK(store->ops->replace(store, "p=1/f", DW_STR("theirs"), &err), &err);
        CHECK_INT(write_file(store, "p=1/f", dw_buf_str(&body), true), DW_CONFLICT);
        CHECK(holds(store, "p=1/f", DW_STR("theirs")));
        REQUIRE_OK(store->ops->remove(store, "p=1/f", &err), &err);
    }
    check_names(store, "p=1", NULL, "");
}

CONTRACT(copied_ranges_keep_their_place_among_writes)
{
    dw_cleanup(dw_buf_free) dw_buf source = pattern(400000), expected = {0};
    REQUIRE_OK(store->ops->replace(store, "source", dw_buf_str(&source), &err), &err);
    dw_cleanup(dw_reader_closep) dw_reader *reader = NULL;
    dw_cleanup(dw_writer_closep) dw_writer *writer = NULL;
    REQUIRE_OK(store->ops->open(store, "source", -1, &reader, &err), &err);
    REQUIRE_OK(store->ops->create(store, "copy", &writer, &err), &err);
    const int64_t ranges[][2] = {{7, 300000}, {0, 10}, {350000, 50000}};
    for (size_t i = 0; i < DW_COUNT(ranges); i++) {
        REQUIRE_OK(writer->write(writer, DW_STR("|"), &err), &err);
        REQUIRE_OK(writer->copy(writer, reader, ranges[i][0], ranges[i][1], &err), &err);
        dw_buf_putc(&expected, '|');
        dw_buf_append(&expected, source.data + ranges[i][0], (size_t)ranges[i][1]);
    }
    CHECK_INT(writer->size, (int64_t)expected.size);
    REQUIRE_OK(writer->finish(writer, &err), &err);
    CHECK(holds(store, "copy", dw_buf_str(&expected)));
}
