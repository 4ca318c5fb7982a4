/* libcurl's functions, without their prefix. They are set once dw_curl_load() has succeeded. */
#pragma once

#include "dw/library.h"

#include <curl/curl.h>

// clang-format off
#define DW_CURL_FUNCTIONS(X) \
    X(global_init) X(easy_init) X(easy_cleanup) X(easy_reset) X(easy_setopt) X(easy_perform) \
    X(easy_getinfo) X(easy_strerror) X(slist_append) X(slist_free_all)
// clang-format on

#define DW_CURL_POINTER(name) DW_FUNCTION_POINTER(curl_##name, name)

typedef struct {
    DW_CURL_FUNCTIONS(DW_CURL_POINTER)
} dw_curl_functions;

extern dw_curl_functions dw_curl;

dw_code dw_curl_load(dw_error *err) DW_CHECKED;
