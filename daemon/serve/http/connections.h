/* The open connections, so that slow clients cannot keep others out and a stop can drain. */
#pragma once

#include "dw/memory.h"

typedef struct dw_connection dw_connection;

typedef enum {
    DW_CONNECTION_IDLE,
    DW_CONNECTION_RECEIVING,
    DW_CONNECTION_WORKING, /* never cut off: its commit must be answered */
    DW_CONNECTION_REPLYING,
} dw_connection_state;

/* At `limit` connections, this cuts off the one that has kept us waiting longest. If none has for
 * a second, the new one is surplus, and is only to be told so. `socket` stays the caller's. */
dw_connection *dw_connection_open(int socket, size_t limit) DW_NONNULL;
void dw_connection_close(dw_connection *connection);
/* The client's address, or on a Unix socket "uid N pid N". It lives as long as the connection. */
const char *dw_connection_peer(const dw_connection *connection);
bool dw_connection_is_surplus(const dw_connection *connection);

/* False if the connection was cut off, or if work would begin during a drain. */
bool dw_connection_enter(dw_connection *connection, dw_connection_state state);

/* Discards what the client still sends, for a short while. Closing on unread bytes would reset the
 * connection, and the client would lose the refusal that it was sent. */
void dw_connection_linger(dw_connection *connection);

size_t dw_connections_count(void);

/* No more work begins, but for the first request of a connection younger than `grace_us`. */
void dw_connections_begin_drain(int64_t grace_us);
bool dw_connections_are_drained(void); /* no work in flight, and replies have had time to leave */
