#include "dw/config.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    dw_cleanup(dw_config_freep) dw_config *config = NULL;
    dw_cleanup(dw_config_problems_free) dw_config_problems problems = {0};
    dw_config_options options = {dw_store_setting_names(), dw_store_serves_scheme};
    dw_error err;
    dw_code code = dw_config_parse((dw_str){(const char *)data, size}, "/nonexistent/a.yaml",
                                   &options, &config, &problems, &err);
    if ((code == DW_OK) != (problems.list.count == 0))
        abort();
    if (code == DW_OK && dw_config_check_listen(config, config->listen, &err) != DW_OK)
        abort();
    return 0;
}
