/* append_load PORT TABLE CONNECTIONS FIRST COUNT
 *
 * Appends part-FIRST.parquet and the files after it through a daemon on loopback, one file a
 * request and one request at a time on each connection. Then prints a line for each request: when
 * it was sent, how long it took (in microseconds), and the reply's status. */
#include "dw/memory.h"
#include "dw/system.h"

#include <err.h>
#include <inttypes.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

enum {
    PATIENCE_MS = 60000
};

typedef struct {
    int64_t sent_us, took_us;
    long status;
} sample;

typedef struct {
    int fd;
    sample *awaited;
    dw_buf reply;
} connection;

typedef struct {
    const char *table;
    size_t first, count, sent, answered;
    sample *samples;
} load;

static int connect_to(uint16_t port)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    if (fd < 0 || connect(fd, (struct sockaddr *)&address, sizeof address) != 0)
        err(1, "connect");
    return fd;
}

static void send_next(load *run, connection *link)
{
    if (run->sent == run->count)
        return;
    char body[64], request[512];
    int length =
        snprintf(body, sizeof body, "{\"files\":[\"part-%zu.parquet\"]}", run->first + run->sent);
    int size = snprintf(request, sizeof request,
                        "POST /v1/tables/%.200s/append HTTP/1.1\r\nHost: 127.0.0.1\r\n"
                        "Content-Type: application/json\r\nContent-Length: %d\r\n\r\n%s",
                        run->table, length, body);
    link->awaited = &run->samples[run->sent++];
    link->awaited->sent_us = dw_monotonic_us();
    link->reply.size = 0;
    if (send(link->fd, request, (size_t)size, MSG_NOSIGNAL) != size)
        err(1, "send");
}

static bool is_whole(dw_buf *reply)
{
    const char *text = dw_buf_cstr(reply);
    const char *gap = strstr(text, "\r\n\r\n");
    if (!gap)
        return false;
    const char *length = strstr(text, "Content-Length:");
    if (!length)
        errx(1, "a reply has no length");
    return strlen(gap + 4) >= strtoul(strchr(length, ':') + 1, NULL, 10);
}

static void receive(load *run, connection *link)
{
    ssize_t size = recv(link->fd, dw_buf_reserve(&link->reply, BUFSIZ), BUFSIZ, 0);
    if (size <= 0)
        errx(1, "the daemon closed a connection");
    link->reply.size += (size_t)size;
    if (!is_whole(&link->reply))
        return;
    link->awaited->took_us = dw_monotonic_us() - link->awaited->sent_us;
    link->awaited->status = strtol(link->reply.data + strlen("HTTP/1.1"), NULL, 10);
    run->answered++;
    send_next(run, link);
}

static void drive(load *run, uint16_t port, size_t connections)
{
    dw_cleanup(dw_freep) connection *links = dw_alloc(connections, sizeof *links);
    int poller = epoll_create1(0);
    for (size_t i = 0; i < connections; i++) {
        links[i].fd = connect_to(port);
        struct epoll_event wanted = {.events = EPOLLIN, .data.ptr = &links[i]};
        if (epoll_ctl(poller, EPOLL_CTL_ADD, links[i].fd, &wanted) != 0)
            err(1, "epoll_ctl");
    }
    for (size_t i = 0; i < connections; i++)
        send_next(run, &links[i]);
    while (run->answered < run->count) {
        struct epoll_event events[64];
        int ready = epoll_wait(poller, events, DW_COUNT(events), PATIENCE_MS);
        if (ready <= 0)
            errx(1, "no reply came");
        for (int i = 0; i < ready; i++)
            receive(run, events[i].data.ptr);
    }
    for (size_t i = 0; i < connections; i++) {
        close(links[i].fd);
        dw_buf_free(&links[i].reply);
    }
    close(poller);
}

int main(int argc, char **argv)
{
    if (argc != 6)
        errx(2, "usage: append_load PORT TABLE CONNECTIONS FIRST COUNT");
    load run = {argv[2], strtoul(argv[4], NULL, 10), strtoul(argv[5], NULL, 10)};
    run.samples = dw_alloc(run.count, sizeof *run.samples);
    drive(&run, (uint16_t)strtoul(argv[1], NULL, 10), strtoul(argv[3], NULL, 10));
    for (const sample *one = run.samples; one < run.samples + run.count; one++)
        printf("%" PRId64 " %" PRId64 " %ld\n", one->sent_us, one->took_us, one->status);
    free(run.samples);
    return 0;
}
