#include "create/create.h"

#include "dw/folders.h"

#include <fnmatch.h>

dw_code dw_check_no_other_files(dw_table *table, const char *pattern, dw_error *err)
{
    dw_store *store = dw_table_store(table);
    dw_cleanup(dw_data_files_free) dw_data_files files = {0};
    dw_cleanup(dw_findings_free) dw_findings skipped = {0};
    dw_code code = dw_data_files_list(store, "", true, &files, &skipped, err);
    if (code != DW_OK && err->row == DW_ERR_FOLDER_HOLDS_TABLE)
        return dw_error_hint(err, "Give the new table a folder of its own.");
    DW_TRY(code);
    for (size_t i = 0; i < files.keys.count; i++) {
        const char *key = files.keys.items[i], *slash = strrchr(key, '/');
        if (fnmatch(pattern, slash ? slash + 1 : key, 0) == 0)
            continue;
        dw_error_set(err, DW_ERR_FOLDER_HAS_FILES,
                     "%s is no table, but holds Parquet files such as %s", store->uri, key);
        return dw_error_hint(err, "`deltawarden convert` makes a table of them. To start without "
                                  "their rows, run `deltawarden create`; a vacuum will then delete "
                                  "them.");
    }
    return DW_OK;
}
