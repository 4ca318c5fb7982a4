#include "mhd.h"

#include "dw/library.h"

dw_mhd_functions dw_mhd;

dw_code dw_mhd_load(dw_error *err)
{
#define SYMBOL(name) {"MHD_" #name, &dw_mhd.name},
    static const dw_symbol symbols[] = {DW_MHD_FUNCTIONS(SYMBOL)};
#undef SYMBOL
    static bool loaded;
    if (!loaded)
        DW_TRY(dw_library_open("libmicrohttpd.so.12", symbols, DW_COUNT(symbols), err));
    loaded = true;
    return DW_OK;
}
