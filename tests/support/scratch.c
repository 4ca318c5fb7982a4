#include "scratch.h"

#include "dw/memory.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>

char *scratch_new(void)
{
    const char *parent = getenv("TMPDIR");
    dw_buf path = {0};
    dw_buf_printf(&path, "%s/deltawarden-test-XXXXXX", parent ? parent : "/tmp");
    if (!mkdtemp(dw_buf_cstr(&path))) {
        perror(path.data);
        abort();
    }
    return path.data;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    return remove(path);
}

void scratch_removep(char **folder)
{
    if (*folder)
        nftw(*folder, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
    dw_freep(folder);
}
