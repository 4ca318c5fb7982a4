#include "evidence/vector_file.h"

#include "dw/deletion_vector.h"

dw_code dw_check_vector_file(dw_store *store, const dw_file_action *add, bool make_durable,
                             dw_report *report, dw_error *err)
{
    const dw_deletion_vector *vector = add->vector;
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    dw_file_info info = {0};

    if (!vector || (vector->storage_type != 'u' && vector->storage_type != 'p'))
        return DW_OK;
    if (!dw_deletion_vector_key(store, vector, &key)) {
        if (vector->storage_type == 'u')
            dw_raise(report, DW_RULE_INVALID_DELETION_VECTOR, NULL,
                     "%.*s: the location of its deletion vector does not end in a UUID",
                     DW_STR_ARG(add->path));
        else
            dw_raise(report, DW_RULE_FILE_UNCHECKED, NULL,
                     "%.*s: its deletion vector lies outside the table", DW_STR_ARG(add->path));
        return DW_OK;
    }

    dw_code code = store->ops->stat(store, dw_buf_cstr(&key), &info, err);
    if (code == DW_UNAVAILABLE) {
        dw_raise(report, DW_RULE_FILE_UNAVAILABLE, NULL, "%.*s: its deletion vector: %s",
                 DW_STR_ARG(add->path), err->message);
        return DW_OK;
    }
    if (code != DW_OK && code != DW_NOT_FOUND && code != DW_INVALID)
        return code;
    if (code == DW_OK && vector->size <= info.size - (vector->offset > 0 ? vector->offset : 0))
        return make_durable ? store->ops->make_durable(store, dw_buf_cstr(&key), err) : DW_OK;
    const char *hint =
        report->landed ? "Restore that file from a backup, or go back to a version "
                         "from before the deletion with `deltawarden restore TABLE --version N`."
                       : NULL;
    dw_raise_with_hint(report, DW_RULE_FILE_MISSING, NULL, hint,
                       "%.*s: its deletion vector %s is missing or cut short",
                       DW_STR_ARG(add->path), dw_buf_cstr(&key));
    return DW_OK;
}
