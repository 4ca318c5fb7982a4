#include "dw/input.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    PIECE = 64 * 1024
};

int dw_read_to_end(int fd, int64_t limit, dw_buf *out)
{
    struct stat file;
    if (fstat(fd, &file) == 0 && S_ISREG(file.st_mode) && file.st_size > limit)
        return EFBIG;
    /* A pipe has no size, and a file may grow. */
    for (size_t start = out->size; (int64_t)(out->size - start) <= limit;) {
        ssize_t size = read(fd, dw_buf_reserve(out, PIECE), PIECE);
        if (size == 0)
            return 0;
        if (size > 0)
            out->size += (size_t)size;
        else if (errno != EINTR)
            return errno;
    }
    return EFBIG;
}

int dw_read_file(const char *path, int64_t limit, dw_buf *out)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return errno;
    int cause = dw_read_to_end(fd, limit, out);
    close(fd);
    return cause;
}
