/* Process-wide counts of requests, which dw_store_request_counts() reports. */
#pragma once

typedef enum {
    DW_DRIVER_LOCAL,
    DW_DRIVER_S3,
    DW_DRIVER_AZURE,
    DW_DRIVER_GCS,
} dw_driver;

typedef enum {
    DW_REQUEST_READ,
    DW_REQUEST_STAT,
    DW_REQUEST_LIST,
    DW_REQUEST_WRITE,
    DW_REQUEST_DELETE,
    DW_REQUEST_CREDENTIALS,
} dw_request_kind;

void dw_count_request(dw_driver driver, dw_request_kind kind);
