/* HTTP and TLS on libmicrohttpd, with a thread for each connection. One thread calls all of this.
 */
#pragma once

#include "listener.h"
#include "routes.h"

typedef struct dw_http dw_http;

/* Serves `listener` with the certificate and limits of `settings`. Two may share a listener, which
 * is how a reload changes the certificate without refusing or dropping a connection. */
dw_code dw_http_start(const dw_service *service, const dw_listener *listener, dw_settings *settings,
                      dw_http **out, dw_error *err) DW_CHECKED;

/* Whether a new one would differ from this one. */
bool dw_http_is_outdated(const dw_http *http, const dw_settings *settings);

/* Accepts no more connections, and closes each that it has after its next response. */
void dw_http_retire(dw_http *http);
bool dw_http_has_connections(const dw_http *http);

/* Closes every connection, waits for requests that are being answered, and frees. */
void dw_http_stop(dw_http *http);
