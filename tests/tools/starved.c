/* The program itself, but its allocation number $STARVE_AT fails, whoever makes it: our code,
 * jansson or the C library. With 0 none does, and the count is printed at exit. */
#include "daemon/cli/cli.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

static atomic_long allocations;
static long fails_at;

#ifndef DW_SANITIZED /* a sanitizer brings an allocator of its own */
/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *block, size_t size);
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static bool fails(void)
{
    if (++allocations != fails_at)
        return false;
    errno = ENOMEM;
    return true;
}

void *malloc(size_t size)
{
    return fails() ? NULL : __libc_malloc(size);
}

void *calloc(size_t count, size_t size)
{
    return fails() ? NULL : __libc_calloc(count, size);
}

void *realloc(void *block, size_t size)
{
    return fails() ? NULL : __libc_realloc(block, size);
}
#endif

int main(int argc, char **argv)
{
    const char *wanted = getenv("STARVE_AT");
    allocations = 0;
    fails_at = wanted ? strtol(wanted, NULL, 10) : 0;
    int status = dw_cli_main(argc, argv);
    if (fails_at == 0)
        fprintf(stderr, "%ld\n", (long)allocations);
    return status;
}
