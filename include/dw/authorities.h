/* The certificate authorities that a TLS client trusts. */
#pragma once

#include "dw/curl.h"

/* Both are trusted, and either may be NULL. The text is borrowed. */
typedef struct {
    const char *file;   /* certificates in PEM */
    const char *folder; /* certificates under their hashed names, as `openssl rehash` leaves them */
} dw_authorities;

/* Those that the environment names, or else those of this machine's distribution. The paths
 * compiled into libcurl will not do, because the wheel takes Debian's libcurl to other systems. */
dw_authorities dw_host_authorities(void);

/* Makes `handle` trust these alone. If there is neither file nor folder, libcurl's own stay. */
void dw_authorities_apply(dw_authorities trusted, CURL *handle);
