/* CUnit with less ceremony, and failures that show both values.
 *
 *     TEST(empty_map_finds_nothing) { CHECK(dw_map_find(&map, key) == NULL); }
 *
 * The program's arguments, if any, name the tests to run. */
#pragma once

#include "dw/memory.h"

#include <CUnit/CUnit.h>

void check_register(const char *name, void (*test)(void));

#define TEST(name)                                                                                 \
    static void name(void);                                                                        \
    __attribute__((constructor)) static void register_##name(void)                                 \
    {                                                                                              \
        check_register(#name, name);                                                               \
    }                                                                                              \
    static void name(void)

#define CHECK(condition) check_that(condition, __FILE__, __LINE__, "%s", #condition)
#define CHECK_MSG(condition, ...) check_that(condition, __FILE__, __LINE__, __VA_ARGS__)
#define CHECK_INT(found, expected) check_int(found, expected, __FILE__, __LINE__)
#define CHECK_STR(found, expected) check_text(found, expected, __FILE__, __LINE__)
#define CHECK_TEXT(found, expected) CHECK_STR(dw_str_of(found), expected)
#define CHECK_CONTAINS(found, part) check_contains(found, part, __FILE__, __LINE__)

/* These two end the test on failure. */
#define REQUIRE(condition)                                                                         \
    do {                                                                                           \
        if (!(condition))                                                                          \
            check_stop(__FILE__, __LINE__, #condition);                                            \
    } while (0)
#define REQUIRE_OK(call, err)                                                                      \
    do {                                                                                           \
        if ((call) != DW_OK)                                                                       \
            check_stop(__FILE__, __LINE__, (err)->message);                                        \
    } while (0)

void check_that(bool holds, const char *file, int line, const char *format, ...) DW_PRINTF(4, 5);
void check_int(int64_t found, int64_t expected, const char *file, int line);
void check_text(dw_str found, const char *expected, const char *file, int line);
void check_contains(const char *found, const char *part, const char *file, int line);
_Noreturn void check_stop(const char *file, int line, const char *reason);
