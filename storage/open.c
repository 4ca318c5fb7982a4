#include "local/local.h"

dw_code dw_store_open(const char *location, const dw_store_options *options, dw_store **out,
                      dw_error *err)
{
    if (!*location)
        return dw_fail(err, DW_INVALID, "bad_location", "the table's location is empty");
    if (strstr(location, "://") && strncmp(location, "file:", 5) != 0)
        return dw_fail(err, DW_INVALID, "bad_location", "no driver serves this kind of URL");
    return dw_local_open(location, options && options->read_only, out, err);
}
