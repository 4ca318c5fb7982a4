#include "cli/client.h"

#include "api/problem.h"
#include "cli/input.h"
#include "cli/screen.h"
#include "dw/authorities.h"
#include "dw/curl.h"
#include "dw/host.h"
#include "dw/limits.h"
#include "dw/system.h"
#include "dw/text.h"

#include <errno.h>
#include <stdlib.h>

enum {
    CONNECT_TIMEOUT_S = 10,
    HANDSHAKE_TIMEOUT_S = 2,
    BUSY_ATTEMPTS = 8,
    LONGEST_PAUSE_S = 5,
    FIRST_POLL_US = 5000,
    SLOWEST_POLL_US = 250000,
    FAILED_POLLS_ALLOWED = 12,
};

struct dw_client {
    const char *address; /* as typed */
    const char *base_url;
    const char *socket_path;
    const char *ca_file;
    const char *authorization;
    bool is_local;
    dw_arena text;
};

typedef struct {
    bool connected; /* so the request may have been sent */
    long status;
    long os_errno; /* why it could not connect */
    curl_off_t retry_after_s;
    dw_buf body;
    char failure[CURL_ERROR_SIZE];
} response;

static dw_code read_token(dw_client *client, const char *file, dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf saved = {0};
    if (file)
        DW_TRY(dw_input_read_text(file, &saved, err));
    else
        dw_buf_put(&saved, dw_str_of(getenv("DELTAWARDEN_TOKEN")));
    dw_str token = dw_trim(dw_buf_str(&saved));
    if (dw_has_control_byte(token) || (file && token.size == 0)) {
        dw_error_set(err, DW_ERR_BAD_TOKEN, "%s does not hold a token",
                     file ? file : "DELTAWARDEN_TOKEN");
        return dw_error_hint(err, "it should hold the token alone, on one line");
    }
    if (token.size > 0)
        client->authorization =
            dw_arena_printf(&client->text, "Authorization: Bearer %.*s", DW_STR_ARG(token));
    return DW_OK;
}

static dw_code read_address(dw_client *client, const char *address, dw_error *err)
{
    dw_str url = dw_str_of(address);
    if (dw_str_starts(url, "unix:")) {
        client->socket_path = address + strlen("unix:");
        url = DW_STR("localhost");
    } else if (strpbrk(address, "@?#") || (dw_is_url(address) && !dw_str_starts(url, "http://") &&
                                           !dw_str_starts(url, "https://"))) {
        /* The address is not repeated, since it may hold a password. */
        dw_error_set(err, DW_ERR_USAGE, "--server takes an http, https or unix address");
        return dw_error_hint(err, "as in http://127.0.0.1:7474 or unix:PATH; a token goes in "
                                  "DELTAWARDEN_TOKEN or --token-file");
    }
    while (dw_str_ends(url, "/"))
        url.size--;
    client->address = address;
    client->base_url = dw_arena_printf(&client->text, "%s%.*s",
                                       dw_is_url(url.data) ? "" : "http://", DW_STR_ARG(url));
    client->is_local = dw_host_is_loopback(dw_host_of(strstr(client->base_url, "://") + 3));
    return DW_OK;
}

dw_code dw_client_open(const dw_invocation *in, dw_client **out, dw_error *err)
{
    DW_TRY(dw_curl_load(err));
    dw_cleanup(dw_client_closep) dw_client *client = dw_alloc(1, sizeof *client);
    DW_TRY(read_address(client, dw_option_value(in, "server"), err));
    DW_TRY(read_token(client, dw_option_value(in, "token-file"), err));
    if (dw_has_control_byte(dw_str_of(dw_option_value(in, "idempotency-key"))))
        return dw_fail_usage(in, err, "--idempotency-key holds a control character");
    client->ca_file = dw_option_value(in, "ca-file");
    *out = client;
    client = NULL;
    return DW_OK;
}

void dw_client_closep(dw_client **client)
{
    if (!*client)
        return;
    dw_arena_free(&(*client)->text);
    free(*client);
    *client = NULL;
}

static size_t receive(char *data, size_t size, size_t count, void *body)
{
    if (((dw_buf *)body)->size > DW_MAX_REQUEST_BYTES)
        return 0;
    dw_buf_append(body, data, size * count);
    return size * count;
}

static int note_connected(void *connected, char *peer, char *own, int peer_port, int own_port)
{
    (void)peer, (void)own, (void)peer_port, (void)own_port;
    *(bool *)connected = true;
    return CURL_PREREQFUNC_OK;
}

static void add_header(struct curl_slist **headers, const char *line)
{
    if (line && !(*headers = dw_curl.slist_append(*headers, line)))
        dw_out_of_memory();
}

static struct curl_slist *headers_for(const dw_client *client, const dw_client_request *exchange)
{
    dw_cleanup(dw_arena_free) dw_arena text = {0};
    struct curl_slist *headers = NULL;
    add_header(&headers, "User-Agent: deltawarden/" DW_VERSION);
    add_header(&headers, client->authorization);
    if (exchange->body.data)
        add_header(&headers, "Content-Type: application/json");
    if (exchange->idempotency_key)
        add_header(&headers,
                   dw_arena_printf(&text, "Idempotency-Key: %s", exchange->idempotency_key));
    return headers;
}

static void set_destination(CURL *curl, const dw_client *client, const char *target)
{
    dw_cleanup(dw_buf_free) dw_buf url = {0};
    dw_buf_printf(&url, "%s%s", client->base_url, target);
    dw_curl.easy_setopt(curl, CURLOPT_URL, dw_buf_cstr(&url));
    dw_curl.easy_setopt(curl, CURLOPT_PATH_AS_IS, 1L);
    dw_curl.easy_setopt(curl, CURLOPT_UNIX_SOCKET_PATH, client->socket_path);
    dw_curl.easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_TIMEOUT_S);
    dw_curl.easy_setopt(curl, CURLOPT_TCP_KEEPALIVE, 1L);
    dw_curl.easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
    if (client->is_local)
        dw_curl.easy_setopt(curl, CURLOPT_PROXY, "");
    dw_authorities named = {.file = client->ca_file};
    dw_authorities_apply(named.file ? named : dw_host_authorities(), curl);
}

/* Each exchange has its own connection: libcurl silently resends when a reused one dies. */
static CURLcode perform(const dw_client *client, const dw_client_request *exchange, response *out)
{
    CURL *curl = dw_curl.easy_init();
    if (!curl)
        dw_out_of_memory();
    struct curl_slist *headers = headers_for(client, exchange);
    set_destination(curl, client, exchange->target);
    dw_curl.easy_setopt(curl, CURLOPT_CUSTOMREQUEST, exchange->method);
    dw_curl.easy_setopt(curl, CURLOPT_HTTPHEADER, headers);
    if (exchange->body.data) {
        dw_curl.easy_setopt(curl, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)exchange->body.size);
        dw_curl.easy_setopt(curl, CURLOPT_POSTFIELDS, exchange->body.data);
    }
    dw_curl.easy_setopt(curl, CURLOPT_WRITEFUNCTION, receive);
    dw_curl.easy_setopt(curl, CURLOPT_WRITEDATA, &out->body);
    dw_curl.easy_setopt(curl, CURLOPT_PREREQFUNCTION, note_connected);
    dw_curl.easy_setopt(curl, CURLOPT_PREREQDATA, &out->connected);
    dw_curl.easy_setopt(curl, CURLOPT_ERRORBUFFER, out->failure);
    CURLcode result = dw_curl.easy_perform(curl);
    dw_curl.easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &out->status);
    dw_curl.easy_getinfo(curl, CURLINFO_OS_ERRNO, &out->os_errno);
    dw_curl.easy_getinfo(curl, CURLINFO_RETRY_AFTER, &out->retry_after_s);
    dw_curl.easy_cleanup(curl);
    dw_curl.slist_free_all(headers);
    return result;
}

/* Whether a TLS handshake at the same host and port gets as far as a certificate. It sends no
 * request and no token. */
static bool offers_tls(const dw_client *client)
{
    dw_cleanup(dw_arena_free) dw_arena text = {0};
    dw_client secure = *client;
    secure.base_url = dw_arena_printf(&text, "https%s", strstr(client->base_url, "://"));
    CURL *curl = dw_curl.easy_init();
    if (!curl)
        dw_out_of_memory();
    set_destination(curl, &secure, "/");
    dw_curl.easy_setopt(curl, CURLOPT_CONNECT_ONLY, 1L);
    dw_curl.easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, (long)HANDSHAKE_TIMEOUT_S);
    CURLcode result = dw_curl.easy_perform(curl);
    dw_curl.easy_cleanup(curl);
    return result == CURLE_OK || result == CURLE_PEER_FAILED_VERIFICATION;
}

static bool is_hang_up(CURLcode result, const response *got)
{
    return got->status == 0 && (result == CURLE_GOT_NOTHING || result == CURLE_RECV_ERROR ||
                                result == CURLE_SEND_ERROR);
}

/* A daemon that serves TLS hangs up on plain HTTP, which looks like a lost reply. A proxy may take
 * both on one port and still have lost a write's reply, so a harmless request must fail too. */
static bool takes_only_tls(const dw_client *client)
{
    if (client->socket_path || !dw_str_starts(dw_str_of(client->base_url), "http://") ||
        !offers_tls(client))
        return false;
    dw_client anonymous = *client;
    anonymous.authorization = NULL;
    response got = {0};
    dw_client_request check = {.method = "GET", .target = "/healthz"};
    CURLcode result = perform(&anonymous, &check, &got);
    dw_buf_free(&got.body);
    return is_hang_up(result, &got);
}

static const char *remedy_for_no_connection(const dw_client *client, CURLcode result,
                                            const response *got)
{
    if (client->socket_path && got->os_errno == EACCES)
        return "run as a user that may write to the socket; `ls -l` shows its owner and group";
    if (result == CURLE_COULDNT_RESOLVE_HOST)
        return "check the spelling of the host's name";
    if (result == CURLE_SSL_CONNECT_ERROR)
        return "if the daemon's configuration has no `tls`, use http://";
    if (result != CURLE_PEER_FAILED_VERIFICATION)
        return "check that the daemon runs and listens there; nothing was sent";
    /* libcurl has one code for both faults, and only its message tells them apart. */
    if (strstr(got->failure, "subject name"))
        return "use a host name that the daemon's certificate lists";
    return "name the certificate of the daemon's authority with --ca-file";
}

/* For an exchange that ended without an answer from the daemon itself. */
static void explain(const dw_client *client, const dw_client_request *exchange, CURLcode result,
                    const response *got, dw_error *err)
{
    const char *cause = *got->failure ? got->failure : dw_curl.easy_strerror(result);
    if (!got->connected) {
        if (client->socket_path && got->os_errno) /* libcurl would blame "localhost port 80" */
            cause = strerror((int)got->os_errno);
        dw_error_set(err, DW_ERR_SERVER_UNREACHABLE, "cannot reach %s: %s", client->address, cause);
        dw_error_hint(err, "%s", remedy_for_no_connection(client, result, got));
        return;
    }
    if (is_hang_up(result, got) && takes_only_tls(client)) {
        dw_error_set(err, DW_ERR_SERVER_UNREACHABLE, "cannot reach %s: it takes only TLS",
                     client->address);
        dw_error_hint(err, "use --server https%s; the request was not carried out",
                      strstr(client->base_url, "://"));
        return;
    }
    bool turned_away = got->status >= 300 && got->status < 500;
    bool in_doubt = exchange->writes && !turned_away;
    if (result == CURLE_OK)
        dw_error_set(err, in_doubt ? DW_ERR_BAD_REPLY_TO_WRITE : DW_ERR_BAD_REPLY,
                     "%s answered %ld, but not as deltawarden does", client->address, got->status);
    else
        dw_error_set(err, in_doubt ? DW_ERR_REPLY_TO_WRITE_LOST : DW_ERR_REPLY_LOST,
                     "no reply from %s: %s", client->address, cause);
    dw_error_hint(err, in_doubt ? "see with status whether it was committed; with the "
                                  "same --txn or --idempotency-key a retry is safe"
                                : "check the address, and the daemon's log");
}

/* Replaces the hints that the daemon words for those who send HTTP themselves. */
static void reword_hint(const dw_client *client, json_t *problem)
{
    const char *code = dw_text_at(problem, "code"), *hint = NULL;
    if (strcmp(code, "unauthorized") == 0)
        hint = client->authorization
                   ? "check the token in --token-file or DELTAWARDEN_TOKEN against the daemon's "
                     "configuration"
                   : "name a file that holds one with --token-file, or set DELTAWARDEN_TOKEN";
    else if (strcmp(code, "job_running") == 0)
        hint = "follow it with `deltawarden jobs`, or stop it with `deltawarden jobs --cancel ID`";
    else if (strcmp(code, "unknown_table") == 0 && strstr(dw_text_at(problem, "hint"), "GET /"))
        hint = "with --server, TABLE is one of the names that `deltawarden tables` lists";
    if (hint)
        json_object_set_new(problem, "hint", json_string(hint));
}

static dw_code send_once(const dw_client *client, const dw_client_request *exchange, json_t **reply,
                         int64_t *retry_after_s)
{
    response got = {0};
    CURLcode result = perform(client, exchange, &got);
    dw_str body = dw_buf_str(&got.body);
    *reply = result == CURLE_OK ? json_loadb(body.data, body.size, JSON_ALLOW_NUL, NULL) : NULL;
    *retry_after_s = got.retry_after_s;
    dw_buf_free(&got.body);
    if (json_is_object(*reply) && got.status / 100 == 2)
        return DW_OK;
    /* After a kind of failure that we do not know, a write may have been committed. */
    dw_code code = dw_problem_code(*reply);
    if (strcmp(dw_text_at(*reply, "kind"), dw_code_name(code)) == 0) {
        reword_hint(client, *reply);
        return code;
    }

    dw_error err = {0};
    explain(client, exchange, result, &got, &err);
    json_decref(*reply);
    *reply = dw_problem(&err, NULL);
    return err.code;
}

dw_code dw_client_send(const dw_client *client, const dw_client_request *exchange, json_t **reply)
{
    for (int attempt = 1;; attempt++) {
        int64_t pause_s;
        dw_code code = send_once(client, exchange, reply, &pause_s);
        if (code != DW_BUSY || attempt == BUSY_ATTEMPTS)
            return code;
        json_decref(*reply);
        if (pause_s < 0 || pause_s > LONGEST_PAUSE_S)
            pause_s = LONGEST_PAUSE_S;
        dw_sleep_us(pause_s * 1000000 + (int64_t)(dw_random() % 250000));
    }
}

static void add_parameter(dw_buf *target, const char *key, const json_t *value)
{
    dw_buf_printf(target, "%c%s=", strchr(dw_buf_cstr(target), '?') ? '&' : '?', key);
    dw_cleanup(dw_freep) char *literal = json_dumps(value, JSON_ENCODE_ANY);
    dw_percent_encode(target, dw_str_of(json_is_string(value) ? json_string_value(value) : literal),
                      "");
}

static void add_query(dw_buf *target, const dw_operation *operation, const json_t *arguments)
{
    for (const dw_option *option = operation->options; option->kind; option++) {
        const json_t *value =
            option->argument ? json_object_get(arguments, option->argument) : NULL;
        for (size_t i = 0; i < json_array_size(value); i++)
            add_parameter(target, option->argument, json_array_get(value, i));
        if (value && !json_is_array(value))
            add_parameter(target, option->argument, value);
    }
}

static bool keep_going(const dw_monitor *monitor, const json_t *job)
{
    const json_t *figures = json_object_get(job, "progress");
    const char *step = dw_text_at(figures, "step");
    dw_progress progress = {.step = *step ? step : dw_text_at(job, "state"),
                            .files_done = dw_integer_at(figures, "files_done"),
                            .files_total = dw_integer_at(figures, "files_total"),
                            .bytes_done = dw_integer_at(figures, "bytes_done"),
                            .bytes_total = dw_integer_at(figures, "bytes_total")};
    return !monitor || monitor->report(monitor->context, &progress);
}

static dw_code lost_job(const json_t *problem, json_t **reply)
{
    dw_error err;
    dw_error_set(&err, DW_ERR_JOB_LOST, "lost track of the job: %s", dw_text_at(problem, "detail"));
    dw_error_hint(&err, "run the command again; it goes on from what was committed");
    *reply = dw_problem(&err, NULL);
    return DW_UNKNOWN;
}

/* Sets *reply if the job has ended. */
static dw_code job_outcome(const json_t *job, json_t **reply)
{
    json_t *result = json_object_get(job, "result"), *problem = json_object_get(job, "error");
    *reply = json_incref(json_is_object(problem)  ? problem
                         : json_is_object(result) ? result
                                                  : NULL);
    return json_is_object(problem) ? dw_problem_code(problem) : DW_OK;
}

static dw_code await_job(const dw_client *client, const char *id, const dw_monitor *monitor,
                         json_t **reply)
{
    dw_cleanup(dw_buf_free) dw_buf target = {0};
    dw_buf_puts(&target, "/v1/jobs/");
    dw_percent_encode(&target, dw_str_of(id), "");
    dw_client_request poll = {.method = "GET", .target = dw_buf_cstr(&target)};
    int failures = 0;
    for (int64_t pause = FIRST_POLL_US;; pause += pause < SLOWEST_POLL_US ? pause / 2 : 0) {
        dw_sleep_us(failures > 0 ? SLOWEST_POLL_US : pause);
        dw_json_auto *job = NULL;
        dw_code code = dw_client_send(client, &poll, &job);
        poll.method = "GET";
        failures = code == DW_OK ? 0 : failures + 1;
        if (code == DW_NOT_FOUND || failures > FAILED_POLLS_ALLOWED)
            return lost_job(job, reply);
        if (code != DW_OK)
            continue;
        code = job_outcome(job, reply);
        if (*reply)
            return code;
        if (!keep_going(monitor, job))
            poll.method = "DELETE";
    }
}

dw_code dw_client_run(const dw_client *client, const char *name, const dw_operation *operation,
                      const dw_request *request, json_t **reply)
{
    dw_cleanup(dw_buf_free) dw_buf target = {0};
    dw_cleanup(dw_buf_free) dw_buf arguments = {0};
    dw_buf_puts(&target, "/v1/tables/");
    dw_percent_encode(&target, dw_str_of(name), "");
    dw_buf_puts(&target, operation->route);
    bool in_query = operation->takes_body || strcmp(operation->method, "GET") == 0;
    if (in_query)
        add_query(&target, operation, request->arguments);
    else
        dw_json_dump(&arguments, request->arguments);

    dw_client_request exchange = {
        .method = operation->method,
        .target = dw_buf_cstr(&target),
        .body = in_query ? request->body : dw_buf_str(&arguments),
        .idempotency_key = request->call.idempotency_key,
        .writes = operation->role != DW_ROLE_READ && !request->call.dry_run,
    };
    DW_TRY(dw_client_send(client, &exchange, reply));
    if (!operation->is_job || !json_object_get(*reply, "state"))
        return DW_OK;
    dw_json_auto *job = *reply;
    return await_job(client, dw_text_at(job, "id"), request->monitor, reply);
}
