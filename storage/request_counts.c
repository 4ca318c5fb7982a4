#include "request_counts.h"

#include "dw/storage.h"

#include <stdatomic.h>

static const char *const driver_names[] = {"local", "s3", "azure", "gcs"};
static const char *const kind_names[] = {"read", "stat", "list", "write", "delete", "credentials"};
static _Atomic uint64_t counts[DW_COUNT(driver_names)][DW_COUNT(kind_names)];

void dw_count_request(dw_driver driver, dw_request_kind kind)
{
    atomic_fetch_add_explicit(&counts[driver][kind], 1, memory_order_relaxed);
}

void dw_store_request_counts(dw_request_count_visitor visit, void *context)
{
    for (size_t driver = 0; driver < DW_COUNT(driver_names); driver++)
        for (size_t kind = 0; kind < DW_COUNT(kind_names); kind++) {
            uint64_t count = atomic_load_explicit(&counts[driver][kind], memory_order_relaxed);
            if (count > 0)
                visit(context, driver_names[driver], kind_names[kind], count);
        }
}
