/* Shared libraries that are opened on first use. Those for HTTP, TLS and systemd bring in some
 * forty others, and loading them takes longer than a whole command on a local table.
 *
 * A module lists a library's functions in an X macro, and expands that twice: with
 * DW_FUNCTION_POINTER for the members of a struct, and with DW_SYMBOL for the dw_library that fills
 * it. clients/wheel/wheel.cmake and systemd/package.cmake must name each such library too. */
#pragma once

#include "dw/error.h"

#include <stdatomic.h>
#include <stddef.h>

// NOLINTNEXTLINE(bugprone-macro-parentheses)
#define DW_FUNCTION_POINTER(function, member) __typeof__(function) *member;
#define DW_SYMBOL(function, pointer) {#function, &(pointer)},

typedef struct {
    const char *name;
    void *pointer; /* the address of the function pointer to set */
} dw_symbol;

typedef struct {
    const char *file;
    const dw_symbol *symbols;
    size_t count;
    bool (*start)(void); /* may be NULL; called once the pointers are set */
    atomic_bool is_open;
} dw_library;

/* Sets every symbol's pointer, unless that is done. From any thread. The library then stays open
 * for the life of the process. */
dw_code dw_library_open(dw_library *library, dw_error *err) DW_CHECKED;
