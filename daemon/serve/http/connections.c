#include "serve/http/connections.h"

#include "dw/system.h"

#include <netdb.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <sys/socket.h>

#define PATIENCE_US 1000000
#define LINGER_US 2000000
#define REPLY_GRACE_US 2000000

struct dw_connection {
    LIST_ENTRY(dw_connection) link;
    int socket;
    bool surplus, cut_off, was_answered;
    dw_connection_state state;
    int64_t opened_us, since_us;
    char peer[64];
};

static struct {
    pthread_mutex_t lock;
    LIST_HEAD(, dw_connection) all;
    size_t admitted; /* neither surplus nor cut off */
    bool draining, drained;
    int64_t grace_us; /* for a first request during the drain */
} connections = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void cut_off(dw_connection *connection)
{
    shutdown(connection->socket, SHUT_RDWR);
    connection->cut_off = true;
    if (!connection->surplus)
        connections.admitted--;
}

static void make_room(int64_t now)
{
    dw_connection *slowest = NULL;
    for (dw_connection *each = LIST_FIRST(&connections.all); each; each = LIST_NEXT(each, link)) {
        if (each->cut_off || each->state == DW_CONNECTION_WORKING ||
            now - each->since_us < PATIENCE_US)
            continue;
        if (each->surplus)
            cut_off(each);
        else if (!slowest || each->since_us < slowest->since_us)
            slowest = each;
    }
    if (slowest)
        cut_off(slowest);
}

/* Leaves the name empty if the client has gone already. */
static void name_peer(dw_connection *connection)
{
    struct sockaddr_storage address = {0};
    struct ucred process;
    socklen_t size = sizeof address, process_size = sizeof process;
    if (getpeername(connection->socket, (struct sockaddr *)&address, &size) != 0)
        return;
    if (address.ss_family != AF_UNIX)
        (void)getnameinfo((struct sockaddr *)&address, size, connection->peer,
                          sizeof connection->peer, NULL, 0, NI_NUMERICHOST);
    else if (getsockopt(connection->socket, SOL_SOCKET, SO_PEERCRED, &process, &process_size) == 0)
        (void)snprintf(connection->peer, sizeof connection->peer, "uid %ju pid %jd",
                       (uintmax_t)process.uid, (intmax_t)process.pid);
}

dw_connection *dw_connection_open(int socket, size_t limit)
{
    dw_connection *connection = dw_alloc(1, sizeof *connection);
    connection->socket = socket;
    name_peer(connection);
    connection->opened_us = connection->since_us = dw_monotonic_us();
    pthread_mutex_lock(&connections.lock);
    if (connections.admitted >= limit)
        make_room(connection->since_us);
    connection->surplus = connections.admitted >= limit;
    if (!connection->surplus)
        connections.admitted++;
    LIST_INSERT_HEAD(&connections.all, connection, link);
    pthread_mutex_unlock(&connections.lock);
    return connection;
}

void dw_connection_close(dw_connection *connection)
{
    pthread_mutex_lock(&connections.lock);
    if (!connection->surplus && !connection->cut_off)
        connections.admitted--;
    LIST_REMOVE(connection, link);
    pthread_mutex_unlock(&connections.lock);
    free(connection);
}

const char *dw_connection_peer(const dw_connection *connection)
{
    return connection->peer;
}

bool dw_connection_is_surplus(const dw_connection *connection)
{
    return connection->surplus;
}

/* A client that has only just connected could not know of the stop, and need not expect to be cut
 * off as one does that has kept its connection open. So a drain waits for its first request. */
static bool is_awaited(const dw_connection *connection, int64_t now)
{
    return !connections.drained && !connection->was_answered && !connection->cut_off &&
           now - connection->opened_us < connections.grace_us;
}

bool dw_connection_enter(dw_connection *connection, dw_connection_state state)
{
    int64_t now = dw_monotonic_us();
    pthread_mutex_lock(&connections.lock);
    bool is_too_late =
        state == DW_CONNECTION_WORKING && connections.draining && !is_awaited(connection, now);
    bool allowed = !connection->cut_off && !is_too_late;
    if (allowed) {
        connection->was_answered |= state == DW_CONNECTION_REPLYING;
        connection->state = state;
        connection->since_us = now;
    }
    pthread_mutex_unlock(&connections.lock);
    return allowed;
}

void dw_connection_linger(dw_connection *connection)
{
    char discarded[16384];
    struct pollfd readable = {.fd = connection->socket, .events = POLLIN};
    int64_t deadline = dw_monotonic_us() + LINGER_US;
    shutdown(connection->socket, SHUT_WR);
    for (int64_t left; (left = deadline - dw_monotonic_us()) > 0;)
        if (poll(&readable, 1, (int)(left / 1000)) <= 0 ||
            recv(connection->socket, discarded, sizeof discarded, MSG_DONTWAIT) <= 0)
            return;
}

size_t dw_connections_count(void)
{
    pthread_mutex_lock(&connections.lock);
    size_t count = connections.admitted;
    pthread_mutex_unlock(&connections.lock);
    return count;
}

void dw_connections_begin_drain(int64_t grace_us)
{
    pthread_mutex_lock(&connections.lock);
    connections.draining = true;
    connections.grace_us = grace_us;
    pthread_mutex_unlock(&connections.lock);
}

bool dw_connections_are_drained(void)
{
    int64_t now = dw_monotonic_us();
    bool drained = true;
    pthread_mutex_lock(&connections.lock);
    for (dw_connection *each = LIST_FIRST(&connections.all); each; each = LIST_NEXT(each, link))
        if (each->state == DW_CONNECTION_WORKING || is_awaited(each, now) ||
            (each->state == DW_CONNECTION_REPLYING && now - each->since_us < REPLY_GRACE_US))
            drained = false;
    connections.drained |= drained;
    pthread_mutex_unlock(&connections.lock);
    return drained;
}
