#include "serve/private/frames.h"

#include <arpa/inet.h>
#include <errno.h>
#include <sys/socket.h>

static bool read_exactly(int socket, char *out, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t count = recv(socket, out + done, size - done, MSG_WAITALL);
        if (count > 0)
            done += (size_t)count;
        else if (count == 0 || errno != EINTR)
            return false;
    }
    return true;
}

bool dw_frame_read(int socket, dw_buf *out)
{
    uint32_t length = 0;
    out->size = 0;
    if (!read_exactly(socket, (char *)&length, sizeof length))
        return false;
    size_t size = ntohl(length);
    if (size > DW_MAX_FRAME_BYTES || !read_exactly(socket, dw_buf_reserve(out, size + 1), size))
        return false;
    out->size = size;
    return true;
}

void dw_frame_write(int socket, dw_str bytes)
{
    dw_cleanup(dw_buf_free) dw_buf frame = {0};
    uint32_t length = htonl((uint32_t)bytes.size);
    dw_buf_put(&frame, (dw_str){(const char *)&length, sizeof length});
    dw_buf_put(&frame, bytes);
    for (size_t done = 0; done < frame.size;) {
        ssize_t count = send(socket, frame.data + done, frame.size - done, MSG_NOSIGNAL);
        if (count >= 0)
            done += (size_t)count;
        else if (errno != EINTR)
            return;
    }
}
