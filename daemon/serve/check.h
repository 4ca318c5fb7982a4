/* `serve --check`: whether a daemon with this user, sandbox and configuration could do its work. */
#pragma once

#include "dw/json.h"
#include "serve/common/settings.h"

/* Fails if the daemon would refuse the configuration. Otherwise *reply, which the caller releases,
 * has the `findings`, and `ok` is false if a finding is an error. It writes
 * trial files, and leaves none. */
dw_code dw_serve_check(const dw_serve_options *options, json_t **reply, dw_error *err) DW_CHECKED;
