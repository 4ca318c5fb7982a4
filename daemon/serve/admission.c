#include "admission.h"

void dw_admission_free(dw_admission *admission)
{
    dw_settings_releasep(&admission->settings);
    dw_buf_free(&admission->subject);
}

void dw_visible_tables(const dw_admission *admission, dw_served_list *out)
{
    dw_catalog_list(admission->service->catalog, out);
    size_t kept = 0;
    for (size_t i = 0; i < out->count; i++) {
        if (dw_access_covers(admission->token, out->items[i]->name))
            out->items[kept++] = out->items[i];
        else
            dw_served_releasep(&out->items[i]);
    }
    out->count = kept;
}
