/* The configuration file, for the commands that read one. */
#pragma once

#include "cli/invocation.h"
#include "dw/config.h"

/* On failure answer->reply is a problem object whose `errors` lists every fault as {file, line,
 * key, message, hint}. Release *out with dw_config_freep(). */
dw_code dw_configuration_read(const char *path, dw_config_scope scope, dw_config **out,
                              dw_answer *answer) DW_CHECKED;
