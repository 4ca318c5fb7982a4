/* The only functions of glibc 2.36 that the wheel's program would need. wheel.cmake tells why. */
#include <errno.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/random.h>

/* Like glibc's, it cannot fail, and ends the process rather than give bytes that are not random. */
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
void arc4random_buf(void *buffer, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = getrandom((char *)buffer + done, size - done, 0);
        if (got < 0 && errno != EINTR)
            abort();
        done += got > 0 ? (size_t)got : 0;
    }
}

uint32_t arc4random(void)
{
    uint32_t number;
    arc4random_buf(&number, sizeof number);
    return number;
}
