#include "remote/credential_files.h"

#include "dw/input.h"
#include "dw/limits.h"
#include "dw/text.h"

#include <errno.h>

dw_code dw_credential_file_read(const char *path, const char *what, dw_file_need need, dw_buf *out,
                                dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf saved = {0};
    int cause = dw_read_file(path, DW_MAX_CREDENTIAL_BYTES, &saved);
    if (cause == 0)
        return dw_decode_saved_text(dw_buf_str(&saved), out, err);
    bool absent = (need != DW_FILE_REQUIRED && (cause == ENOENT || cause == ENOTDIR)) ||
                  (need == DW_FILE_IF_VISIBLE && cause == EACCES);
    char space[128];
    dw_error_set(err, absent ? DW_NOT_FOUND : DW_STORAGE, "credentials_unavailable",
                 "cannot read %s: %s", what, strerror_r(cause, space, sizeof space));
    return dw_error_hint(err, "name a file that this user may read, of at most %s",
                         dw_format_size(DW_MAX_CREDENTIAL_BYTES).text);
}

dw_code dw_credential_file_read_token(const char *path, const char *what, dw_buf *out,
                                      dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf text = {0};
    DW_TRY(dw_credential_file_read(path, what, DW_FILE_REQUIRED, &text, err));
    dw_buf_put(out, dw_trim(dw_buf_str(&text)));
    return DW_OK;
}
