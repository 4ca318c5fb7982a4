/* The program itself, with every allocation metered, whoever makes it: our code, jansson or the C
 * library. The meter is the file $METER, which a test may read and set while the program runs. */
#include "daemon/cli/cli.h"

#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

typedef struct {
    _Atomic int64_t allocations;
    _Atomic int64_t fails_at; /* the one allocation that fails; 0 for none */
    _Atomic int64_t bytes_held;
} heap_meter;

static heap_meter before_main, *meter = &before_main;

#ifndef DW_SANITIZED /* a sanitizer brings an allocator of its own */
/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *block, size_t size);
void __libc_free(void *block);
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static bool fails(void)
{
    if (++meter->allocations != meter->fails_at)
        return false;
    errno = ENOMEM;
    return true;
}

static void *held(void *block)
{
    meter->bytes_held += (int64_t)malloc_usable_size(block);
    return block;
}

void *malloc(size_t size)
{
    return fails() ? NULL : held(__libc_malloc(size));
}

void *calloc(size_t count, size_t size)
{
    return fails() ? NULL : held(__libc_calloc(count, size));
}

void *realloc(void *block, size_t size)
{
    if (fails())
        return NULL;
    meter->bytes_held -= (int64_t)malloc_usable_size(block);
    return held(__libc_realloc(block, size));
}

void free(void *block)
{
    meter->bytes_held -= (int64_t)malloc_usable_size(block);
    __libc_free(block);
}
#endif

int main(int argc, char **argv)
{
    const char *path = getenv("METER");
    int fd = path ? open(path, O_RDWR) : -1;
    heap_meter *shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (shared == MAP_FAILED) {
        perror("$METER");
        return EXIT_FAILURE;
    }
    close(fd);
    meter = shared;
    return dw_cli_main(argc, argv);
}
