/* libmicrohttpd's functions, without their prefix. They are set once dw_mhd_load() has succeeded.
 */
#pragma once

#include "dw/library.h"

#include <microhttpd.h>

// clang-format off
#define DW_MHD_FUNCTIONS(X) \
    X(start_daemon) X(quiesce_daemon) X(stop_daemon) X(get_connection_info) \
    X(get_connection_values) X(lookup_connection_value) X(create_response_from_buffer) \
    X(add_response_header) X(queue_response) X(destroy_response)
// clang-format on

#define DW_MHD_POINTER(name) DW_FUNCTION_POINTER(MHD_##name, name)

typedef struct {
    DW_MHD_FUNCTIONS(DW_MHD_POINTER)
} dw_mhd_functions;

extern dw_mhd_functions dw_mhd;

dw_code dw_mhd_load(dw_error *err) DW_CHECKED;
