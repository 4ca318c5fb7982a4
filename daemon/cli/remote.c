#include "cli/remote.h"

#include "cli/screen.h"
#include "dw/system.h"
#include "dw/text.h"

enum {
    FIRST_POLL_US = 5000,
    SLOWEST_POLL_US = 250000,
    FAILED_POLLS_ALLOWED = 12,
};

static void add_parameter(dw_buf *target, const char *key, const json_t *value)
{
    dw_buf_printf(target, "%c%s=", strchr(dw_buf_cstr(target), '?') ? '&' : '?', key);
    dw_cleanup(dw_freep) char *literal = json_dumps(value, JSON_ENCODE_ANY);
    dw_percent_encode(target, dw_str_of(json_is_string(value) ? json_string_value(value) : literal),
                      "");
}

static void add_query(dw_buf *target, const dw_operation *operation, const json_t *arguments)
{
    for (const dw_argument *argument = operation->arguments; argument->name; argument++) {
        const json_t *value = json_object_get(arguments, argument->name);
        for (size_t i = 0; i < json_array_size(value); i++)
            add_parameter(target, argument->name, json_array_get(value, i));
        if (value && !json_is_array(value))
            add_parameter(target, argument->name, value);
    }
}

static bool keep_going(const dw_monitor *monitor, const json_t *job)
{
    const json_t *figures = json_object_get(job, "progress");
    const char *step = dw_text_at(figures, "step");
    dw_progress progress = {
        *step ? step : dw_text_at(job, "state"), dw_integer_at(figures, "files_done"),
        dw_integer_at(figures, "files_total"), dw_integer_at(figures, "bytes_done"),
        dw_integer_at(figures, "bytes_total")};
    return !monitor || monitor->report(monitor->context, &progress);
}

static dw_code lost_job(const json_t *problem, json_t **reply)
{
    dw_error err;
    dw_error_set(&err, DW_UNKNOWN, "job_lost", "lost track of the job: %s",
                 dw_text_at(problem, "detail"));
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
    dw_exchange poll = {"GET", dw_buf_cstr(&target)};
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

dw_code dw_remote_run(const dw_client *client, const char *name, const dw_operation *operation,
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

    dw_exchange exchange = {
        .method = operation->method,
        .target = dw_buf_cstr(&target),
        .body = in_query ? request->body : dw_buf_str(&arguments),
        .idempotency_key = request->call.idempotency_key,
        .writes = operation->effect != DW_READS && !request->call.dry_run,
    };
    DW_TRY(dw_client_send(client, &exchange, reply));
    if (!operation->is_job || !json_object_get(*reply, "state"))
        return DW_OK;
    dw_json_auto *job = *reply;
    return await_job(client, dw_text_at(job, "id"), request->monitor, reply);
}
