#include "serve/private/private.h"

#include "api/operations.h"
#include "dw/system.h"
#include "serve/common/journal.h"
#include "serve/common/wakeup.h"
#include "serve/http/connections.h"
#include "serve/http/server.h"
#include "serve/private/frames.h"
#include "serve/private/uploads.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#define CONTROL STDIN_FILENO
#define STOP_US (60 * DW_MICROS_PER_SECOND)
#define ORPHAN_US 200000 /* enough to finish a commit, and leave no temporary file */
#define PARENT_POLL_MS 100
#define PAUSE_US 500

/* It lasts as long as the process, which ends by _exit() while its other threads still run. That is
 * as safe as a crash, because every write is atomic. */
static struct {
    pid_t parent;
    dw_daemon daemon;
    dw_server *server;
    dw_served *served;
} child;

static void finish_work(int64_t patience_us)
{
    int64_t deadline = dw_monotonic_us() + patience_us;
    dw_connections_begin_drain(0);
    while (!dw_connections_are_drained() || dw_jobs_active(child.daemon.jobs) > 0 ||
           dw_uploads_active() > 0) {
        if (dw_monotonic_us() > deadline)
            _exit(dw_exit_code(DW_UNKNOWN));
        dw_jobs_cancel_all(child.daemon.jobs);
        dw_sleep_us(PAUSE_US);
    }
}

static _Noreturn void end_as_orphan(void)
{
    finish_work(ORPHAN_US);
    _exit(EXIT_SUCCESS);
}

/* The end of the socket is not enough, because a fork of the parent may hold it open. And
 * PR_SET_PDEATHSIG would fire when only the thread that started us ends. Before Linux 5.3 there is
 * no pidfd, so we look from time to time. */
static void *watch_parent(void *unused)
{
    (void)unused;
    int parent = (int)syscall(SYS_pidfd_open, child.parent, 0);
    struct pollfd ends[] = {{.fd = CONTROL, .events = POLLRDHUP}, {.fd = parent, .events = POLLIN}};
    while (getppid() == child.parent)
        if (poll(ends, DW_COUNT(ends), parent < 0 ? PARENT_POLL_MS : -1) > 0)
            break;
    end_as_orphan();
}

/* The watcher paces its checkpoints, so a short script would otherwise never get one. */
static void write_last_checkpoint(dw_served *served)
{
    bool is_ours = false, is_wanted = false;
    while (!is_ours && dw_table_summarize(served->table).checkpoint_due) {
        pthread_mutex_lock(&served->lock);
        is_ours = !served->maintenance.running;
        served->maintenance.running = true; /* which keeps the watcher from starting any more */
        is_wanted = is_ours && served->maintenance.wanted[DW_MAINTAIN_CHECKPOINT];
        pthread_mutex_unlock(&served->lock);
        dw_sleep_us(PAUSE_US);
    }
    int64_t version;
    dw_error err = {0};
    if (is_wanted && dw_checkpoint_if_due(served->table, &version, &err) != DW_OK)
        dw_journal_error(served->name, "cannot write a checkpoint", &err);
}

static dw_code read_settings(const dw_serve_options *options, dw_settings **out, dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf text = {0};
    if (!dw_frame_read(CONTROL, &text)) {
        dw_error_set(err, DW_ERR_USAGE, "--private needs its parent's socket as standard input");
        dw_error_hint(err, "leave it out; it is for Python's deltawarden.open()");
        return DW_INVALID;
    }
    dw_serve_options given = {
        .config_path = "settings", .config_text = dw_buf_str(&text), .dry_run = options->dry_run};
    DW_TRY(dw_settings_load(&given, out, err));
    if ((*out)->config->tables.count != 1)
        return dw_fail(err, DW_ERR_BAD_CONFIG, "a private daemon serves exactly one table");
    (*out)->config->limits.idle_timeout_seconds = 0; /* none: the parent keeps its connections */
    return DW_OK;
}

static dw_code start(const dw_serve_options *options, dw_error *err)
{
    dw_daemon *daemon = &child.daemon;
    dw_cleanup(dw_settings_releasep) dw_settings *settings = NULL;
    DW_TRY(read_settings(options, &settings, err));
    *daemon = (dw_daemon){.registry = dw_registry_new(), .jobs = dw_jobs_new()};
    pthread_t thread;
    if (pthread_create(&thread, NULL, watch_parent, NULL) != 0)
        return dw_fail(err, DW_ERR_CANNOT_START, "cannot start a thread");
    pthread_detach(thread);
    DW_TRY(dw_wakeup_open(err));
    DW_TRY(dw_registry_configure(daemon->registry, settings, err));
    child.served = dw_registry_find(daemon->registry, settings->config->tables.items[0].name);
    dw_listener none = {.socket = -1, .reach = DW_REACH_UNIX};
    DW_TRY(dw_server_start(daemon, &none, settings, &child.server, err));
    return dw_watcher_start(daemon->registry, daemon->jobs, &daemon->watcher, err);
}

/* Returns the request's byte, or 0 at the socket's end. *socket is -1 if none came with it. */
static char read_request(int *socket)
{
    char request = 0;
    _Alignas(struct cmsghdr) char attached[CMSG_SPACE(sizeof *socket)];
    struct msghdr message = {.msg_iov = &(struct iovec){.iov_base = &request, .iov_len = 1},
                             .msg_iovlen = 1,
                             .msg_control = attached,
                             .msg_controllen = sizeof attached};
    ssize_t count;
    do
        count = recvmsg(CONTROL, &message, MSG_CMSG_CLOEXEC);
    while (count < 0 && errno == EINTR);
    const struct cmsghdr *header = count > 0 ? CMSG_FIRSTHDR(&message) : NULL;
    *socket = -1;
    if (header && header->cmsg_type == SCM_RIGHTS)
        memcpy(socket, CMSG_DATA(header), sizeof *socket);
    return request;
}

dw_code dw_serve_private(const dw_serve_options *options, dw_error *err)
{
    signal(SIGINT, SIG_IGN);
    signal(SIGHUP, SIG_IGN);
    child.parent = getppid();
    DW_TRY(start(options, err));
    dw_store *store = dw_table_store(child.served->table);
    dw_frame_write(CONTROL, dw_str_of(store->uri));
    for (;;) {
        int socket;
        char request = read_request(&socket);
        if (request == 'q')
            break;
        if (request == 0)
            end_as_orphan();
        if (socket < 0)
            continue; /* we are out of descriptors, and the parent sees that socket end */
        if (request == 'h')
            dw_server_adopt(child.server, socket);
        else if (request == 'w')
            dw_upload_start_write(store, socket);
        else if (request == 'd')
            dw_upload_start_delete(store, socket);
        else
            close(socket);
    }
    finish_work(STOP_US);
    write_last_checkpoint(child.served);
    _exit(EXIT_SUCCESS);
}
