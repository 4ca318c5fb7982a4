/* The table of operations. One row declares all that the command line, the HTTP server, --help, the
 * man page and the completions know of an operation. Both front ends run it through
 * dw_operation_run(), from JSON arguments to a JSON reply.
 *
 * Over HTTP an operation is `method /v1/tables/{name}` + `route`. Its arguments go in the query
 * (a list repeats its key) if it takes a body or is a GET, and else in a JSON object as the body.
 * A job answers 202 {"id", "state", "progress"}; GET /v1/jobs/{id} adds "result" once its state is
 * "done", or "error" (a problem) once it is "failed" or "cancelled". Dry runs answer 200 at once.
 */
#pragma once

#include "api/options.h"
#include "api/problem.h"
#include "dw/config.h"
#include "dw/maintenance.h"

typedef struct {
    dw_table *table;
    dw_call call;            /* the arguments can turn dry_run and constraints_enforced on */
    const json_t *arguments; /* an object, or NULL for none */
    dw_str body;
    const dw_policy *policy;   /* for an audit; may be NULL */
    const dw_monitor *monitor; /* may be NULL */
    dw_reader *const *sources; /* append: NULL, or for each file NULL or what to copy in */
    bool is_auto_job;          /* a policy runs it again and again */
    json_t *reply; /* set by dw_operation_run(): an operation that only reads answers into it */
} dw_request;

/* What the daemon does once a job has ended. */
typedef enum {
    DW_AFTER_JOB_NOTHING,
    /* Counts the narrow files again. If the job did not succeed, policy rewrites pause. */
    DW_AFTER_JOB_RECOUNT_BACKLOG,
} dw_after_job;

typedef struct {
    const char *name;
    const dw_option *options; /* its options and arguments, in the order of its help */

    /* The operation. `run` is NULL for a command that opens no TABLE itself, such as `serve`. */
    dw_code (*run)(const dw_request *, dw_outcome *, dw_error *);
    dw_role role;       /* the least that a token needs. Every write needs more than reading */
    const char *method; /* NULL if the daemon does not offer it; else the command takes --server */
    const char *route;  /* "" or such as "/commits" */
    bool takes_body;    /* on the command line, the FILE that follows TABLE */
    bool creates_table; /* so the daemon accepts a name that is new below a root */
    bool is_job;
    dw_after_job after_job;

    /* The command. `summary` is NULL for an operation that an option of another command runs. */
    const char *summary, *details;
    const char *alias;       /* another name on the command line, or NULL */
    bool asks_daemon;        /* it takes --server, though it is no operation on one table */
    const char *operands;    /* as the usage shows them */
    size_t fewest, most;     /* operands, counting TABLE */
    const char *examples[5]; /* what follows the program's name; ends at a NULL */
    const char *sizes[6];    /* the reply's keys that print as sizes, such as "2 MiB" */
} dw_operation;

extern const dw_operation dw_operations[];               /* ends at a NULL name */
const dw_operation *dw_operation_find(const char *name); /* NULL if there is none */

/* dw_arguments_check() with the operation's options. */
dw_code dw_operation_check(const dw_operation *operation, const json_t *arguments, dw_error *err)
    DW_CHECKED;

/* Checks and runs. Always sets *reply, which the caller releases: on DW_OK the operation's reply
 * with `findings`, and otherwise the problem object. */
dw_code dw_operation_run(const dw_operation *operation, const dw_request *request, json_t **reply)
    DW_CHECKED;

/* Writes a checkpoint if the table's interval has passed. Each front end calls it after its own
 * commits. *version is the checkpoint's, or -1 if none was due. */
dw_code dw_checkpoint_if_due(dw_table *table, int64_t *version, dw_error *err) DW_CHECKED;
