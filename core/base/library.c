#include "dw/library.h"

#include <dlfcn.h>
#include <string.h>

dw_code dw_library_open(const char *file, const dw_symbol *symbols, size_t count, dw_error *err)
{
    void *library = dlopen(file, RTLD_NOW);
    size_t found = 0;
    for (void *address;
         library && found < count && (address = dlsym(library, symbols[found].name));)
        memcpy(symbols[found++].pointer, &address, sizeof address);
    if (found == count)
        return DW_OK;
    dw_error_set(err, DW_STORAGE, "library_missing", "cannot load %s: %s", file, dlerror());
    return dw_error_hint(err, "Install the system package that provides %s.", file);
}
