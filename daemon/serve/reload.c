#include "serve/reload.h"

#include "api/problem.h"
#include "serve/common/journal.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define PATIENCE_SECONDS 80 /* systemd gives a reload 90 */

/* systemd joins several runtime directories with colons. The socket is in the first. */
static void put_socket_path(dw_buf *out, const char *folders)
{
    dw_buf_printf(out, "%.*s/reload.sock", (int)strcspn(folders, ":"), folders);
}

void dw_reload_listen(dw_listeners *out)
{
    const char *folders = getenv("RUNTIME_DIRECTORY");
    if (!folders || !*folders)
        return;
    dw_cleanup(dw_buf_free) dw_buf address = {0};
    dw_buf_puts(&address, "unix:");
    put_socket_path(&address, folders);
    dw_error err = {0};
    if (dw_listeners_open(dw_buf_cstr(&address), out, &err) == DW_OK)
        chmod(address.data + strlen("unix:"), 0600); /* only those who may send the signal */
    else
        dw_journal(LOG_WARNING, NULL, "`deltawarden reload` will not work: %s", err.message);
}

dw_reload_askers dw_reload_accept(const dw_listeners *listeners)
{
    dw_reload_askers askers = {0};
    for (size_t i = 0; i < listeners->count; i++)
        for (int asker; (asker = accept4(listeners->items[i].socket, NULL, NULL,
                                         SOCK_CLOEXEC | SOCK_NONBLOCK)) >= 0;)
            *dw_vector_push(&askers) = asker;
    return askers;
}

void dw_reload_answer(dw_reload_askers *askers, const dw_error *refusal, bool needs_restart)
{
    dw_json_auto *reply =
        refusal ? dw_problem(refusal, NULL)
                : json_pack("{s:b, s:b}", "reloaded", true, "needs_restart", needs_restart);
    dw_cleanup(dw_buf_free) dw_buf text = {0};
    dw_json_dump(&text, reply);
    for (size_t i = 0; i < askers->count; i++) {
        send(askers->items[i], text.data, text.size, MSG_NOSIGNAL); /* it may have given up */
        close(askers->items[i]);
    }
    free(askers->items);
    *askers = (dw_reload_askers){0};
}

/* Connects, and signals the process that listens there. Returns 0 or an errno. */
static int request_reload(int connection, dw_str path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (path.size >= sizeof address.sun_path)
        return ENAMETOOLONG;
    memcpy(address.sun_path, path.data, path.size);
    struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    struct ucred daemon = {0};
    socklen_t size = sizeof daemon;
    if (setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience) != 0 ||
        connect(connection, (const struct sockaddr *)&address, sizeof address) != 0 ||
        getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &daemon, &size) != 0)
        return errno;
    /* A process that our namespace cannot see has the id 0, which to kill() means our own group. */
    if (daemon.pid <= 0)
        return ESRCH;
    return kill(daemon.pid, SIGHUP) == 0 ? 0 : errno;
}

dw_code dw_reload_ask(const char *folder, json_t **reply, dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf path = {0};
    put_socket_path(&path, folder);
    int connection = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    int cause = connection < 0 ? errno : request_reload(connection, dw_buf_str(&path));
    json_t *answer = cause == 0 ? json_loadfd(connection, 0, NULL) : NULL;
    if (connection >= 0)
        close(connection);
    if (cause != 0) {
        dw_error_set(err, DW_ERR_SERVER_UNREACHABLE, "cannot ask for a reload at %s: %s",
                     dw_buf_cstr(&path), strerror(cause));
        return dw_error_hint(err, "nothing was reloaded; run this as root or as the daemon's "
                                  "user, while the daemon runs with that RUNTIME_DIRECTORY");
    }
    if (!answer) {
        dw_error_set(err, DW_ERR_RELOAD_UNANSWERED, "the daemon did not say whether it reloaded");
        return dw_error_hint(err, "read its log, or restart it");
    }
    *reply = answer;
    return json_is_true(json_object_get(answer, "reloaded")) ? DW_OK : dw_problem_code(answer);
}
