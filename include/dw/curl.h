/* libcurl's functions, without their prefix. They are set once dw_curl_start() has succeeded. */
#pragma once

#include "dw/error.h"

#include <curl/curl.h>

// clang-format off
#define DW_CURL_FUNCTIONS(X) \
    X(global_init) X(easy_init) X(easy_cleanup) X(easy_reset) X(easy_setopt) X(easy_perform) \
    X(easy_getinfo) X(easy_strerror) X(slist_append) X(slist_free_all)
// clang-format on

typedef struct {
#define DW_CURL_POINTER(name) __typeof__(curl_##name) *name; // NOLINT(bugprone-macro-parentheses)
    DW_CURL_FUNCTIONS(DW_CURL_POINTER)
#undef DW_CURL_POINTER
} dw_curl_functions;

extern dw_curl_functions dw_curl;

/* Loads and initialises libcurl, once, from any thread. NULL, or a lasting reason why it cannot. */
const dw_error *dw_curl_start(void) DW_CHECKED;
