#include "check.h"

#include <CUnit/Basic.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct {
    const char *name;
    void (*run)(void);
} registered_test;

static DW_VECTOR(registered_test) tests;

void check_register(const char *name, void (*test)(void))
{
    *dw_vector_push(&tests) = (registered_test){name, test};
}

void check_that(bool holds, const char *file, int line, const char *format, ...)
{
    char message[4096] = "";
    if (!holds) {
        va_list args;
        va_start(args, format);
        vsnprintf(message, sizeof message, format, args);
        va_end(args);
    }
    CU_assertImplementation(holds, (unsigned)line, message, file, "", CU_FALSE);
}

void check_int(int64_t found, int64_t expected, const char *file, int line)
{
    check_that(found == expected, file, line, "found %" PRId64 ", expected %" PRId64, found,
               expected);
}

void check_text(dw_str found, const char *expected, const char *file, int line)
{
    check_that(dw_str_is(found, expected), file, line, "found '%.*s', expected '%s'",
               DW_STR_ARG(found), expected);
}

void check_contains(const char *found, const char *part, const char *file, int line)
{
    check_that(found && strstr(found, part), file, line, "'%s' lacks '%s'", found ? found : "",
               part);
}

void check_stop(const char *file, int line, const char *reason)
{
    CU_assertImplementation(CU_FALSE, (unsigned)line, reason, file, "", CU_TRUE);
    abort(); /* a fatal assertion jumps back to the runner */
}

static bool is_selected(const char *name, int argc, char **argv)
{
    for (int i = 1; i < argc; i++)
        if (strcmp(argv[i], name) == 0)
            return true;
    return argc == 1;
}

/* Weak, so that a fuzzer can use helpers that check. */
__attribute__((weak)) int main(int argc, char **argv)
{
    if (CU_initialize_registry() != CUE_SUCCESS)
        return 2;
    CU_pSuite suite = CU_add_suite(basename(argv[0]), NULL, NULL);
    for (size_t i = 0; i < tests.count; i++)
        if (is_selected(tests.items[i].name, argc, argv))
            CU_add_test(suite, tests.items[i].name, tests.items[i].run);
    CU_basic_set_mode(CU_BRM_NORMAL);
    CU_basic_run_tests();
    unsigned run = CU_get_number_of_tests_run(), failed = CU_get_number_of_tests_failed();
    printf("cunit: %u passed, %u failed\n", run - failed, failed);
    CU_cleanup_registry();
    free(tests.items);
    return failed > 0 || run == 0;
}
