#include "mhd.h"

dw_mhd_functions dw_mhd;

dw_code dw_mhd_load(dw_error *err)
{
#define SYMBOL(name) DW_SYMBOL(MHD_##name, dw_mhd.name)
    static const dw_symbol symbols[] = {DW_MHD_FUNCTIONS(SYMBOL)};
    static dw_library library = {"libmicrohttpd.so.12", symbols, DW_COUNT(symbols)};
    return dw_library_open(&library, err);
}
