#include "remote/location.h"

#include <ctype.h>

bool dw_location_parse(const char *url, dw_location *out)
{
    const char *mark = strstr(url, "://");
    if (!mark)
        return false;
    out->scheme = (dw_str){url, (size_t)(mark - url)};
    out->authority = (dw_str){mark + 3, strcspn(mark + 3, "/")};
    const char *path = mark + 3 + out->authority.size;
    out->path = dw_str_of(path + strspn(path, "/"));
    while (dw_str_ends(out->path, "/"))
        out->path.size--;
    return true;
}

dw_code dw_name_check(dw_str name, const char *what, dw_error *err)
{
    bool plain = name.size > 0 && isalnum((unsigned char)name.data[0]);
    for (size_t i = 1; plain && i < name.size; i++)
        plain =
            isalnum((unsigned char)name.data[i]) || (name.data[i] && strchr("-._", name.data[i]));
    if (plain)
        return DW_OK;
    dw_error_set(err, DW_INVALID, "bad_location",
                 "the %s must be a name of letters, digits, '-', '.' and '_'", what);
    dw_error_hint(err, "credentials go in the environment or the table's settings, not in a URL");
    return DW_INVALID;
}
