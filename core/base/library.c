#include "dw/library.h"

#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

/* The wheel's copies of the libraries have other names. So it has a stub for each beside the
 * program, which links to the copy; dlsym() looks through a stub into what it links to. */
#ifdef DW_WHEEL
#define PATH_FORMAT "$ORIGIN/load-%s"
#define MISSING_HINT "Install the wheel again, or the system package that provides %s."
#else
#define PATH_FORMAT "%s"
#define MISSING_HINT "Install the system package that provides %s."
#endif

static dw_code refuse(const dw_library *library, const char *why, dw_error *err)
{
    dw_error_set(err, DW_ERR_LIBRARY_MISSING, "cannot load %s: %s", library->file, why);
    return dw_error_hint(err, MISSING_HINT, library->file);
}

static dw_code load(dw_library *library, dw_error *err)
{
    char path[64];
    snprintf(path, sizeof path, PATH_FORMAT, library->file);
    void *handle = dlopen(path, RTLD_NOW);
    if (!handle)
        return refuse(library, dlerror(), err);
    for (size_t i = 0; i < library->count; i++) {
        void *address = dlsym(handle, library->symbols[i].name);
        if (!address)
            return refuse(library, dlerror(), err);
        memcpy(library->symbols[i].pointer, &address, sizeof address);
    }
    if (library->start && !library->start())
        return refuse(library, "it failed to start", err);
    library->is_open = true;
    return DW_OK;
}

dw_code dw_library_open(dw_library *library, dw_error *err)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    if (library->is_open)
        return DW_OK;
    pthread_mutex_lock(&lock);
    dw_code code = library->is_open ? DW_OK : load(library, err);
    pthread_mutex_unlock(&lock);
    return code;
}
