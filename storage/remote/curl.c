#include "dw/curl.h"

#include "dw/library.h"

#include <pthread.h>

dw_curl_functions dw_curl;
static dw_error failure;

static void start(void)
{
#define SYMBOL(name) {"curl_" #name, &dw_curl.name},
    static const dw_symbol symbols[] = {DW_CURL_FUNCTIONS(SYMBOL)};
#undef SYMBOL
    if (dw_library_open("libcurl.so.4", symbols, DW_COUNT(symbols), &failure) == DW_OK &&
        dw_curl.global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK)
        dw_error_set(&failure, DW_STORAGE, "library_missing", "libcurl failed to start");
}

const dw_error *dw_curl_start(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start);
    return failure.code == DW_OK ? NULL : &failure;
}
