#include "dw/host.h"

#include "dw/text.h"

#include <arpa/inet.h>

dw_str dw_host_of(const char *authority)
{
    if (*authority == '[')
        return (dw_str){authority + 1, strcspn(authority + 1, "]")};
    return (dw_str){authority, strcspn(authority, ":/")};
}

bool dw_host_is_loopback(dw_str host)
{
    dw_cleanup(dw_buf_free) dw_buf copy = {0};
    dw_buf_put(&copy, host);
    const char *text = dw_buf_cstr(&copy);
    struct in_addr v4;
    struct in6_addr v6;
    /* URLs allow short forms such as 127.1. inet_aton() takes those, but stops at white space. */
    if (!dw_has_control_byte(host) && !strchr(text, ' ') && inet_aton(text, &v4))
        return ntohl(v4.s_addr) >> 24 == IN_LOOPBACKNET;
    if (inet_pton(AF_INET6, text, &v6) == 1)
        return IN6_IS_ADDR_LOOPBACK(&v6);
    return dw_equal_folded(host, DW_STR("localhost"));
}
