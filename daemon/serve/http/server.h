/* HTTP and TLS on libmicrohttpd, with a thread for each connection. One thread calls all of this.
 */
#pragma once

#include "serve/http/listener.h"
#include "serve/http/routes.h"

typedef struct dw_server dw_server;

/* Serves `listener` with the certificate and limits of `settings`. Two may share a listener, which
 * is how a reload changes the certificate without refusing or dropping a connection. */
dw_code dw_server_start(const dw_daemon *daemon, const dw_listener *listener, dw_settings *settings,
                        dw_server **out, dw_error *err) DW_CHECKED;

/* Takes over a connected Unix socket. A server whose listener's socket is -1 gets no others. */
void dw_server_adopt(dw_server *server, int socket);

/* Whether a new one would differ from this one. */
bool dw_server_is_outdated(const dw_server *server, const dw_settings *settings);

/* Accepts no more connections, and closes each that it has after its next response. */
void dw_server_retire(dw_server *server);
bool dw_server_has_connections(const dw_server *server);

/* Closes every connection, waits for requests that are being answered, and frees. */
void dw_server_stop(dw_server *server);
