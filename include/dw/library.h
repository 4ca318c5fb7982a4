/* Shared libraries that are opened on first use. libcurl and libmicrohttpd bring in thirty others,
 * and loading those takes longer than a whole command on a local table. */
#pragma once

#include "dw/error.h"

#include <stddef.h>

typedef struct {
    const char *name;
    void *pointer; /* the address of the function pointer to set */
} dw_symbol;

/* Sets every symbol's pointer. The library stays open for the life of the process. */
dw_code dw_library_open(const char *file, const dw_symbol *symbols, size_t count, dw_error *err)
    DW_CHECKED;
