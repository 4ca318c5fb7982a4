#include "remote/http.h"

#include "dw/curl.h"
#include "dw/system.h"
#include "dw/text.h"
#include "remote/dates.h"

#include <ctype.h>
#include <pthread.h>
#include <stdlib.h>

#define MAX_IDLE_HANDLES 64
#define MAX_ERROR_BODY_BYTES (64 * 1024)
#define MAX_HEADER_BYTES (256 * 1024)
#define CONNECT_SECONDS 10
#define NEARBY_CONNECT_SECONDS 2 /* off a cloud, nobody answers at a metadata address */
#define SLOWEST_BYTES_A_SECOND 10000

/* Each handle keeps its own connections. The last one returned is reused first, since its
 * connection is the likeliest to be open still. */
struct dw_http {
    dw_authorities trusted;
    pthread_mutex_t lock;
    CURL *idle[MAX_IDLE_HANDLES];
    size_t idle_count;
};

typedef struct {
    CURL *handle;
    dw_http_request *request;
    dw_http_reply *reply;
    int sends;
    size_t header_bytes;
    int64_t received, moved, started_us, moved_us;
    bool oversized, stalled;
} transfer;

void dw_headers_add(dw_headers *headers, const char *name, const char *format, ...)
{
    const char *value = dw_arena_format_args(&headers->text, format);
    *dw_vector_push(&headers->all) =
        (dw_header){.name = dw_arena_strdup(&headers->text, name), .value = value};
}

const char *dw_headers_get(const dw_headers *headers, const char *name)
{
    for (size_t i = 0; i < headers->all.count; i++)
        if (strcmp(headers->all.items[i].name, name) == 0)
            return headers->all.items[i].value;
    return NULL;
}

static int by_name(const void *a, const void *b)
{
    return strcmp(((const dw_header *)a)->name, ((const dw_header *)b)->name);
}

dw_headers dw_headers_sorted(const dw_headers *headers, const char *prefix)
{
    dw_headers sorted = {0};
    for (size_t i = 0; i < headers->all.count; i++)
        if (dw_str_starts(dw_str_of(headers->all.items[i].name), prefix))
            *dw_vector_push(&sorted.all) = headers->all.items[i];
    if (sorted.all.count > 1)
        qsort(sorted.all.items, sorted.all.count, sizeof(dw_header), by_name);
    return sorted;
}

void dw_headers_free(dw_headers *headers)
{
    free(headers->all.items);
    dw_arena_free(&headers->text);
    *headers = (dw_headers){0};
}

dw_http *dw_http_new(dw_authorities trusted)
{
    dw_http *http = dw_alloc(1, sizeof *http);
    http->trusted = trusted;
    pthread_mutex_init(&http->lock, NULL);
    return http;
}

void dw_http_free(dw_http *http)
{
    for (size_t i = 0; i < http->idle_count; i++)
        dw_curl.easy_cleanup(http->idle[i]);
    pthread_mutex_destroy(&http->lock);
    free(http);
}

static CURL *take_handle(dw_http *http)
{
    pthread_mutex_lock(&http->lock);
    CURL *handle = http->idle_count > 0 ? http->idle[--http->idle_count] : NULL;
    pthread_mutex_unlock(&http->lock);
    if (!handle && !(handle = dw_curl.easy_init()))
        dw_out_of_memory();
    return handle;
}

static void return_handle(dw_http *http, CURL *handle)
{
    dw_curl.easy_reset(handle);
    pthread_mutex_lock(&http->lock);
    bool kept = http->idle_count < MAX_IDLE_HANDLES;
    if (kept)
        http->idle[http->idle_count++] = handle;
    pthread_mutex_unlock(&http->lock);
    if (!kept)
        dw_curl.easy_cleanup(handle);
}

static int status_of(CURL *handle)
{
    long status = 0;
    dw_curl.easy_getinfo(handle, CURLINFO_RESPONSE_CODE, &status);
    return (int)status;
}

static size_t on_header(char *line, size_t unit, size_t size, void *context)
{
    (void)unit;
    transfer *state = context;
    if ((state->header_bytes += size) > MAX_HEADER_BYTES)
        return 0;
    const char *colon = memchr(line, ':', size);
    char name[64];
    size_t name_size = colon ? (size_t)(colon - line) : 0;
    if (dw_str_starts((dw_str){line, size}, "HTTP/")) {
        state->reply->headers.all.count = 0; /* those were an interim reply's */
    } else if (name_size > 0 && name_size < sizeof name) {
        for (size_t i = 0; i < name_size; i++)
            name[i] = (char)tolower((unsigned char)line[i]);
        name[name_size] = '\0';
        dw_str value = dw_trim((dw_str){colon + 1, size - name_size - 1});
        dw_headers_add(&state->reply->headers, name, "%.*s", DW_STR_ARG(value));
    }
    return size;
}

static size_t on_body(char *bytes, size_t unit, size_t size, void *context)
{
    (void)unit;
    transfer *state = context;
    dw_buf *download = state->request->download, *own = &state->reply->body;
    bool success = status_of(state->handle) / 100 == 2;
    state->received += (int64_t)size;
    if (state->received > (success ? state->request->limit : MAX_ERROR_BODY_BYTES)) {
        state->oversized = true;
        return 0;
    }
    dw_buf_append(success && download ? download : own, bytes, size);
    return size;
}

/* Runs once the connection is up, just before each time that the request is sent. */
static int on_send(void *context, char *server, char *client, int server_port, int client_port)
{
    (void)server, (void)client, (void)server_port, (void)client_port;
    transfer *state = context;
    return state->sends++ > 0 && state->request->once ? CURL_PREREQFUNC_ABORT : CURL_PREREQFUNC_OK;
}

/* Gives up on a peer that is silent, or that only trickles. */
static int on_progress(void *context, curl_off_t to_receive, curl_off_t received,
                       curl_off_t to_send, curl_off_t sent)
{
    (void)to_receive, (void)to_send;
    transfer *state = context;
    int64_t now = dw_monotonic_us(), timeout = state->request->timeout_s;
    if (received + sent != state->moved) {
        state->moved = received + sent;
        state->moved_us = now;
    }
    int64_t allowance = 10 * timeout + state->moved / SLOWEST_BYTES_A_SECOND;
    state->stalled =
        now - state->moved_us > timeout * 1000000 || now - state->started_us > allowance * 1000000;
    return state->stalled;
}

static struct curl_slist *add_line(struct curl_slist *lines, const char *line)
{
    lines = dw_curl.slist_append(lines, line);
    if (!lines)
        dw_out_of_memory();
    return lines;
}

static bool headers_are_sendable(const dw_headers *headers)
{
    for (size_t i = 0; i < headers->all.count; i++)
        if (strpbrk(headers->all.items[i].value, "\r\n"))
            return false;
    return true;
}

static struct curl_slist *header_lines(const dw_headers *headers)
{
    /* An empty value withholds a header that libcurl would add and no signature covers. */
    struct curl_slist *lines = add_line(NULL, "Expect:");
    if (!dw_headers_get(headers, "content-type"))
        lines = add_line(lines, "Content-Type:");
    dw_cleanup(dw_buf_free) dw_buf line = {0};
    for (size_t i = 0; i < headers->all.count; i++) {
        line.size = 0;
        dw_buf_printf(&line, "%s: %s", headers->all.items[i].name, headers->all.items[i].value);
        lines = add_line(lines, dw_buf_cstr(&line));
    }
    return lines;
}

static void set_connection(CURL *handle, const dw_http *http, const dw_http_request *request)
{
    long connect_s = request->nearby ? NEARBY_CONNECT_SECONDS : CONNECT_SECONDS;
    dw_curl.easy_setopt(handle, CURLOPT_PROTOCOLS_STR, "http,https");
    dw_curl.easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    dw_curl.easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    dw_curl.easy_setopt(handle, CURLOPT_TCP_KEEPALIVE, 1L);
    dw_curl.easy_setopt(handle, CURLOPT_CONNECTTIMEOUT, connect_s);
    dw_curl.easy_setopt(handle, CURLOPT_BUFFERSIZE, 64L * 1024);
    dw_curl.easy_setopt(handle, CURLOPT_SUPPRESS_CONNECT_HEADERS, 1L);
    dw_authorities_apply(http->trusted, handle);
    if (request->nearby || dw_url_is_loopback(dw_url_split(dw_buf_str(&request->url))))
        dw_curl.easy_setopt(handle, CURLOPT_PROXY, "");
}

static void set_request(CURL *handle, dw_http_request *request, struct curl_slist *lines)
{
    dw_curl.easy_setopt(handle, CURLOPT_URL, dw_buf_cstr(&request->url));
    dw_curl.easy_setopt(handle, CURLOPT_PATH_AS_IS, 1L);
    dw_curl.easy_setopt(handle, CURLOPT_CUSTOMREQUEST, request->method);
    dw_curl.easy_setopt(handle, CURLOPT_USERAGENT, "deltawarden/" DW_VERSION);
    dw_curl.easy_setopt(handle, CURLOPT_HTTPHEADER, lines);
    if (strcmp(request->method, "PUT") == 0 || strcmp(request->method, "POST") == 0) {
        dw_curl.easy_setopt(handle, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)request->body.size);
        dw_curl.easy_setopt(handle, CURLOPT_POSTFIELDS,
                            request->body.data ? request->body.data : "");
    }
}

static void set_callbacks(CURL *handle, transfer *state)
{
    dw_curl.easy_setopt(handle, CURLOPT_HEADERFUNCTION, on_header);
    dw_curl.easy_setopt(handle, CURLOPT_HEADERDATA, state);
    dw_curl.easy_setopt(handle, CURLOPT_WRITEFUNCTION, on_body);
    dw_curl.easy_setopt(handle, CURLOPT_WRITEDATA, state);
    dw_curl.easy_setopt(handle, CURLOPT_PREREQFUNCTION, on_send);
    dw_curl.easy_setopt(handle, CURLOPT_PREREQDATA, state);
    dw_curl.easy_setopt(handle, CURLOPT_XFERINFOFUNCTION, on_progress);
    dw_curl.easy_setopt(handle, CURLOPT_XFERINFODATA, state);
    dw_curl.easy_setopt(handle, CURLOPT_NOPROGRESS, 0L);
}

static dw_http_result result_of(CURLcode code, const transfer *state)
{
    if (code == CURLE_OK)
        return DW_HTTP_REPLIED;
    if (state->oversized) /* the start of an error page says enough */
        return state->reply->status / 100 == 2 ? DW_HTTP_OVERSIZED : DW_HTTP_REPLIED;
    if (state->sends > 0)
        return DW_HTTP_BROKEN;
    if (code == CURLE_PEER_FAILED_VERIFICATION || code == CURLE_SSL_CACERT_BADFILE)
        return DW_HTTP_UNTRUSTED;
    bool malformed = code == CURLE_URL_MALFORMAT || code == CURLE_UNSUPPORTED_PROTOCOL;
    return malformed ? DW_HTTP_MALFORMED : DW_HTTP_UNREACHABLE;
}

/* Half a commit file can still parse, so a file must come with a way to tell its end. libcurl
 * takes a closed connection for the end when it cannot use what the headers say. */
static bool is_known_whole(const transfer *state)
{
    const dw_headers *headers = &state->reply->headers;
    dw_str length = dw_str_of(dw_headers_get(headers, "content-length"));
    int64_t stated;
    return dw_equal_folded(dw_str_of(dw_headers_get(headers, "transfer-encoding")),
                           DW_STR("chunked")) ||
           (dw_parse_int(length, &stated) && stated == state->received);
}

static void judge(CURLcode code, const transfer *state)
{
    dw_http_reply *reply = state->reply;
    reply->status = status_of(state->handle);
    reply->resent = state->sends > 1;
    reply->result = result_of(code, state);
    reply->trouble = state->stalled                      ? "it timed out"
                     : state->oversized                  ? "the reply is too large"
                     : code == CURLE_ABORTED_BY_CALLBACK ? "the connection closed before the reply"
                                                         : dw_curl.easy_strerror(code);
    if (dw_http_succeeded(reply) && state->request->download && !is_known_whole(state)) {
        reply->result = DW_HTTP_BROKEN;
        reply->trouble = "the reply does not state its length";
    }
}

void dw_http_exchange(dw_http *http, dw_http_request *request, dw_http_reply *reply)
{
    dw_http_reply_free(reply);
    if (!headers_are_sendable(&request->headers)) {
        reply->result = DW_HTTP_MALFORMED;
        reply->trouble = "a setting or a token holds a line break";
        return;
    }
    size_t size_before = request->download ? request->download->size : 0;
    transfer state = {.handle = take_handle(http), .request = request, .reply = reply};
    state.started_us = state.moved_us = dw_monotonic_us();
    struct curl_slist *lines = header_lines(&request->headers);
    set_connection(state.handle, http, request);
    set_request(state.handle, request, lines);
    set_callbacks(state.handle, &state);
    judge(dw_curl.easy_perform(state.handle), &state);
    return_handle(http, state.handle);
    dw_curl.slist_free_all(lines);
    if (request->download && !dw_http_succeeded(reply))
        request->download->size = size_before;
}

bool dw_http_succeeded(const dw_http_reply *reply)
{
    return reply->result == DW_HTTP_REPLIED && reply->status / 100 == 2;
}

void dw_http_request_free(dw_http_request *request)
{
    dw_buf_free(&request->url);
    dw_headers_free(&request->headers);
}

void dw_http_reply_free(dw_http_reply *reply)
{
    dw_headers_free(&reply->headers);
    dw_buf_free(&reply->body);
    *reply = (dw_http_reply){0};
}

int64_t dw_retry_after_ms(const dw_http_reply *reply)
{
    const char *value = dw_headers_get(&reply->headers, "retry-after");
    int64_t seconds, at_ms = dw_parse_http_date(value);
    if (value && dw_parse_int(dw_str_of(value), &seconds))
        return seconds < 0 ? 0 : seconds > INT32_MAX ? INT32_MAX : seconds * 1000;
    int64_t server_ms = dw_parse_http_date(dw_headers_get(&reply->headers, "date"));
    int64_t now_ms = server_ms ? server_ms : dw_now_ms();
    return at_ms > now_ms ? at_ms - now_ms : 0;
}
