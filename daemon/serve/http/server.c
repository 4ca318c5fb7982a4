#include "serve/http/server.h"

#include "dw/library.h"
#include "dw/system.h"
#include "dw/text.h"
#include "serve/common/metrics.h"
#include "serve/http/connections.h"

#include <fcntl.h>
#include <microhttpd.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#define SURPLUS_CONNECTIONS 256 /* accepted beyond the limit, only to be answered 503 */
#define BODIES_AT_THE_LIMIT 4   /* what all bodies together may hold, in largest bodies */
#define SMALL_BODY_BYTES 65536  /* a body up to this size does not count towards that */
#define DISCARD_US 5000000
#define THREAD_STACK_BYTES (2 << 20)

// clang-format off
#define MHD_FUNCTIONS(X) \
    X(start_daemon) X(quiesce_daemon) X(stop_daemon) X(get_connection_info) \
    X(get_connection_values) X(lookup_connection_value) X(create_response_from_buffer) \
    X(add_response_header) X(queue_response) X(destroy_response) X(add_connection)
// clang-format on

/* libmicrohttpd's functions, without their prefix. They are set once load_library() succeeds. */
#define POINTER(name) DW_FUNCTION_POINTER(MHD_##name, name)
static struct {
    MHD_FUNCTIONS(POINTER)
} mhd;

static dw_code load_library(dw_error *err)
{
#define SYMBOL(name) DW_SYMBOL(MHD_##name, mhd.name)
    static const dw_symbol symbols[] = {MHD_FUNCTIONS(SYMBOL)};
    static dw_library library = {
        .file = "libmicrohttpd.so.12", .symbols = symbols, .count = DW_COUNT(symbols)};
    return dw_library_open(&library, err);
}

struct dw_server {
    struct MHD_Daemon *library;
    const dw_daemon *daemon;
    dw_settings *settings;
    dw_reach reach;
    int socket; /* a duplicate of the listener's */
    atomic_bool retired;
    atomic_size_t connections;
};

typedef struct {
    dw_server_request request;
    dw_arena text;
    dw_admission admission;
    dw_server_response response;
    dw_connection *connection;
    int64_t reserved_bytes;
    int64_t discard_until_us; /* set once the body has been refused midway */
    bool has_unread_body;
} exchange;

static _Atomic int64_t reserved_body_bytes;

/* Routes decode each segment themselves, so that %2F and %00 cannot change a path. */
static size_t keep_escapes(void *context, struct MHD_Connection *connection, char *text)
{
    (void)context, (void)connection;
    return strlen(text);
}

static void on_connection(void *context, struct MHD_Connection *connection, void **state,
                          enum MHD_ConnectionNotificationCode event)
{
    dw_server *server = context;
    if (event == MHD_CONNECTION_NOTIFY_STARTED) {
        int socket =
            mhd.get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
        *state =
            dw_connection_open(socket, (size_t)server->settings->config->limits.max_connections);
        server->connections++;
    } else {
        dw_connection_close(*state);
        server->connections--;
    }
}

static dw_str decoded(exchange *current, const char *text)
{
    dw_cleanup(dw_buf_free) dw_buf bytes = {0};
    dw_percent_decode(&bytes, dw_str_of(text));
    return dw_arena_keep(&current->text, dw_buf_str(&bytes));
}

static enum MHD_Result add_parameter(void *context, enum MHD_ValueKind kind, const char *key,
                                     const char *value)
{
    (void)kind;
    exchange *current = context;
    if (*key)
        *dw_vector_push(&current->request.query) = (dw_parameter){
            .key = decoded(current, key), .value = decoded(current, value ? value : "")};
    return MHD_YES;
}

static const char *header(struct MHD_Connection *connection, const char *name)
{
    return mhd.lookup_connection_value(connection, MHD_HEADER_KIND, name);
}

static exchange *read_head(const dw_server *server, struct MHD_Connection *connection,
                           const char *path, const char *method)
{
    exchange *current = dw_alloc(1, sizeof *current);
    current->connection =
        mhd.get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
    current->request = (dw_server_request){.method = method,
                                           .path = path,
                                           .authorization = header(connection, "Authorization"),
                                           .host = header(connection, "Host"),
                                           .origin = header(connection, "Origin"),
                                           .fetch_site = header(connection, "Sec-Fetch-Site"),
                                           .idempotency_key = header(connection, "Idempotency-Key"),
                                           .peer = dw_connection_peer(current->connection),
                                           .over_loopback_tcp = server->reach == DW_REACH_LOOPBACK};
    mhd.get_connection_values(connection, MHD_GET_ARGUMENT_KIND, add_parameter, current);
    return current;
}

static enum MHD_Result send_response(const dw_server *server, struct MHD_Connection *connection,
                                     exchange *current)
{
    dw_server_response *answer = &current->response;
    struct MHD_Response *response = mhd.create_response_from_buffer(
        answer->body.size, dw_buf_cstr(&answer->body), MHD_RESPMEM_PERSISTENT);
    if (!response)
        return MHD_NO;
    mhd.add_response_header(response, "Content-Type", answer->content_type);
    mhd.add_response_header(response, "Cache-Control", "no-store");
    mhd.add_response_header(response, "X-Content-Type-Options", "nosniff");
    for (size_t i = 0; i < answer->header_count; i++)
        mhd.add_response_header(response, answer->headers[i].name, answer->headers[i].value);
    if (server->retired || dw_connection_is_surplus(current->connection))
        mhd.add_response_header(response, "Connection", "close");
    dw_metrics_count_response(answer->status);
    dw_connection_enter(current->connection, DW_CONNECTION_REPLYING);
    enum MHD_Result result = mhd.queue_response(connection, answer->status, response);
    mhd.destroy_response(response);
    return result;
}

static void respond_unavailable(exchange *current, dw_error_row row, const char *why)
{
    dw_error err;
    dw_error_set(&err, row, "%s", why);
    dw_error_hint(&err, "nothing was written; send the request again shortly");
    dw_respond_error(&current->response, 503, &err);
}

static bool check_body_size(exchange *current, int64_t size)
{
    int64_t limit = current->admission.settings->config->limits.max_body_bytes;
    if (size <= limit)
        return true;
    dw_error err;
    dw_error_set(&err, DW_ERR_BODY_TOO_LARGE, "a request's body may have at most %s",
                 dw_format_size(limit).text);
    dw_error_hint(&err, "split the commit, or raise `limits.max_body_bytes`");
    dw_respond_error(&current->response, 0, &err);
    return false;
}

static void drop_body(exchange *current)
{
    reserved_body_bytes -= current->reserved_bytes;
    current->reserved_bytes = 0;
    dw_buf_free(&current->request.body);
}

/* Bytes count as they arrive, so a client cannot hold memory by promising a large body. */
static bool make_room_for_body(exchange *current, int64_t size)
{
    if (!check_body_size(current, size))
        return false;
    if (size <= SMALL_BODY_BYTES)
        return true;
    int64_t limit = current->admission.settings->config->limits.max_body_bytes;
    int64_t extra = size - current->reserved_bytes;
    current->reserved_bytes = size;
    if (atomic_fetch_add(&reserved_body_bytes, extra) + extra <= BODIES_AT_THE_LIMIT * limit)
        return true;
    respond_unavailable(current, DW_ERR_TOO_MANY_UPLOADS, "too many large requests are under way");
    return false;
}

/* False if the response is decided already. */
static bool admit(const dw_server *server, struct MHD_Connection *connection, exchange *current)
{
    int64_t length = 0;
    const char *declared = header(connection, "Content-Length");
    if (declared && !dw_parse_int(dw_str_of(declared), &length))
        length = INT64_MAX;
    dw_connection_enter(current->connection, DW_CONNECTION_RECEIVING);
    if (dw_connection_is_surplus(current->connection))
        respond_unavailable(current, DW_ERR_TOO_MANY_CONNECTIONS,
                            "the daemon has too many connections");
    else if (dw_route(server->daemon, &current->request, &current->admission, &current->response) &&
             check_body_size(current, length))
        return true;
    current->has_unread_body = length != 0 || header(connection, "Transfer-Encoding");
    return false;
}

/* The library cannot answer in the middle of a body, so a refused one is read on for a while. */
static enum MHD_Result receive(exchange *current, dw_str piece)
{
    if (current->discard_until_us)
        return dw_monotonic_us() < current->discard_until_us ? MHD_YES : MHD_NO;
    if (make_room_for_body(current, (int64_t)(current->request.body.size + piece.size))) {
        dw_buf_put(&current->request.body, piece);
    } else {
        drop_body(current);
        current->discard_until_us = dw_monotonic_us() + DISCARD_US;
    }
    return MHD_YES;
}

static void answer(exchange *current)
{
    if (current->discard_until_us)
        return;
    if (dw_connection_enter(current->connection, DW_CONNECTION_WORKING))
        current->admission.answer(&current->admission, &current->response);
    else
        respond_unavailable(current, DW_ERR_STOPPING, "the daemon is stopping");
    drop_body(current);
}

/* Called once with the head, then for each piece of the body, then once more. */
static enum MHD_Result on_request(void *context, struct MHD_Connection *connection,
                                  const char *path, const char *method, const char *version,
                                  const char *piece, size_t *piece_size, void **state)
{
    (void)version;
    const dw_server *server = context;
    exchange *current = *state;
    if (!current) {
        *state = current = read_head(server, connection, path, method);
        return admit(server, connection, current) ? MHD_YES
                                                  : send_response(server, connection, current);
    }
    if (*piece_size > 0) {
        dw_str received = {piece, *piece_size};
        *piece_size = 0;
        return receive(current, received);
    }
    answer(current);
    return send_response(server, connection, current);
}

static void on_completed(void *context, struct MHD_Connection *connection, void **state,
                         enum MHD_RequestTerminationCode how)
{
    (void)context, (void)connection;
    exchange *current = *state;
    if (!current)
        return;
    if (current->has_unread_body && how == MHD_REQUEST_TERMINATED_COMPLETED_OK)
        dw_connection_linger(current->connection);
    dw_connection_enter(current->connection, DW_CONNECTION_IDLE);
    drop_body(current);
    dw_admission_free(&current->admission);
    dw_buf_free(&current->response.body);
    dw_arena_free(&current->text);
    free(current->request.query.items);
    free(current);
    *state = NULL;
}

static struct MHD_Daemon *start_library(dw_server *server)
{
    const dw_settings *settings = server->settings;
    const dw_config *config = settings->config;
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_LISTEN_SOCKET, server->socket, NULL}, /* first, so that it can be left out */
        {MHD_OPTION_CONNECTION_LIMIT, config->limits.max_connections + SURPLUS_CONNECTIONS, NULL},
        {MHD_OPTION_CONNECTION_TIMEOUT, config->limits.idle_timeout_seconds, NULL},
        {MHD_OPTION_THREAD_STACK_SIZE, THREAD_STACK_BYTES, NULL},
        {MHD_OPTION_SIGPIPE_HANDLED_BY_APP, 1, NULL},
        {settings->key.size ? MHD_OPTION_HTTPS_MEM_KEY : MHD_OPTION_END, 0, settings->key.data},
        {MHD_OPTION_HTTPS_MEM_CERT, 0, settings->certificate.data},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, "NORMAL:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2"},
        {MHD_OPTION_END, 0, NULL},
    };
    unsigned flags = MHD_USE_THREAD_PER_CONNECTION | MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC |
                     (settings->key.size ? MHD_USE_TLS : 0) |
                     (server->socket < 0 ? MHD_USE_NO_LISTEN_SOCKET : 0);
    struct MHD_OptionItem *chosen = server->socket < 0 ? options + 1 : options;
    return mhd.start_daemon(flags, 0, NULL, NULL, on_request, server, MHD_OPTION_ARRAY, chosen,
                            MHD_OPTION_UNESCAPE_CALLBACK, keep_escapes, NULL,
                            MHD_OPTION_NOTIFY_CONNECTION, on_connection, server,
                            MHD_OPTION_NOTIFY_COMPLETED, on_completed, NULL, MHD_OPTION_END);
}

static void server_free(dw_server *server)
{
    if (server->socket >= 0)
        close(server->socket);
    dw_settings_releasep(&server->settings);
    free(server);
}

dw_code dw_server_start(const dw_daemon *daemon, const dw_listener *listener, dw_settings *settings,
                        dw_server **out, dw_error *err)
{
    DW_TRY(load_library(err));
    dw_server *server = dw_alloc(1, sizeof *server);
    server->daemon = daemon;
    server->settings = dw_settings_retain(settings);
    server->reach = listener->reach;
    server->socket = fcntl(listener->socket, F_DUPFD_CLOEXEC, 0);
    server->library = server->socket < 0 && listener->socket >= 0 ? NULL : start_library(server);
    if (server->library) {
        *out = server;
        return DW_OK;
    }
    server_free(server);
    if (settings->key.size == 0)
        return dw_fail(err, DW_ERR_CANNOT_START, "cannot start the HTTP server");
    dw_error_set(err, DW_ERR_BAD_CERTIFICATE, "cannot serve TLS with %s and %s",
                 settings->config->tls.certificate, settings->config->tls.key);
    return dw_error_hint(err, "the key must be the certificate's own, and have no passphrase");
}

void dw_server_adopt(dw_server *server, int socket)
{
    struct sockaddr peer = {.sa_family = AF_UNIX};
    mhd.add_connection(server->library, socket, &peer, sizeof peer); /* or it closes the socket */
}

bool dw_server_is_outdated(const dw_server *server, const dw_settings *settings)
{
    const dw_settings *own = server->settings;
    return !dw_str_equal(dw_buf_str(&own->certificate), dw_buf_str(&settings->certificate)) ||
           !dw_str_equal(dw_buf_str(&own->key), dw_buf_str(&settings->key)) ||
           own->config->limits.max_connections != settings->config->limits.max_connections ||
           own->config->limits.idle_timeout_seconds !=
               settings->config->limits.idle_timeout_seconds;
}

void dw_server_retire(dw_server *server)
{
    if (!atomic_exchange(&server->retired, true))
        mhd.quiesce_daemon(server->library);
}

bool dw_server_has_connections(const dw_server *server)
{
    return server->connections > 0;
}

/* Retiring first keeps the library from shutting down a socket that others still listen on. */
void dw_server_stop(dw_server *server)
{
    dw_server_retire(server);
    mhd.stop_daemon(server->library);
    server_free(server);
}
