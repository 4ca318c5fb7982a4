/* A reload whose outcome the asker learns. SIGHUP alone has no reply, and only the daemon knows
 * whether it took the new configuration.
 *
 * The asker connects to a socket in the daemon's runtime directory, and then sends SIGHUP. The
 * daemon accepts the waiting connections before it reads the file, so an answer is never about an
 * older file than the one that the asker saw. */
#pragma once

#include "dw/json.h"
#include "serve/http/listener.h"

typedef DW_VECTOR(int) dw_reload_askers; /* connected sockets; empty when zeroed */

/* Listens in $RUNTIME_DIRECTORY, if that is set. The daemon can serve without this socket, so a
 * failure is only logged. Call it after the daemon's own listeners have taken systemd's sockets. */
void dw_reload_listen(dw_listeners *out);

dw_reload_askers dw_reload_accept(const dw_listeners *listeners);

/* Answers and releases the askers. `refusal` is NULL if the new configuration is in force. */
void dw_reload_answer(dw_reload_askers *askers, const dw_error *refusal, bool needs_restart);

/* Asks the daemon whose runtime directory is `folder`. Once the daemon has answered, *reply is its
 * reply or its problem object, which the caller releases. */
dw_code dw_reload_ask(const char *folder, json_t **reply, dw_error *err) DW_CHECKED;
