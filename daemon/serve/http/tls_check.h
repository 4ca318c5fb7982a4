/* Whether the daemon could serve TLS with a certificate and a key. */
#pragma once

#include "dw/error.h"

/* Takes the paths of two files. It opens no socket, and no message names a path. */
dw_code dw_tls_check(const char *certificate, const char *key, dw_error *err) DW_CHECKED;
