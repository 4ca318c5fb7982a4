#include "dw/authorities.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* The first that can be read. Places may be NULL. */
static const char *first_usable(const char *const *places, size_t count, mode_t type)
{
    for (size_t i = 0; i < count; i++) {
        struct stat found;
        if (places[i] && stat(places[i], &found) == 0 && (found.st_mode & S_IFMT) == type &&
            (type == S_IFDIR || found.st_size > 0) && access(places[i], R_OK) == 0)
            return places[i];
    }
    return NULL;
}

static const char *host_file(void)
{
    const char *const places[] = {
        getenv("SSL_CERT_FILE"),
        getenv("CURL_CA_BUNDLE"),
        getenv("REQUESTS_CA_BUNDLE"),
        "/etc/ssl/certs/ca-certificates.crt",                /* Debian, Ubuntu, Arch, NixOS */
        "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem", /* RHEL, Fedora, Amazon Linux */
        "/etc/pki/tls/certs/ca-bundle.crt",                  /* their older name for it */
        "/etc/ssl/ca-bundle.pem",                            /* SUSE */
        "/etc/ssl/cert.pem",                                 /* Alpine */
    };
    return first_usable(places, DW_COUNT(places), S_IFREG);
}

static const char *host_folder(void)
{
    const char *named = getenv("SSL_CERT_DIR"); /* may be several, with colons between them */
    const char *const places[] = {"/etc/ssl/certs", "/etc/pki/tls/certs"};
    return named && *named ? named : first_usable(places, DW_COUNT(places), S_IFDIR);
}

dw_authorities dw_host_authorities(void)
{
    return (dw_authorities){.file = host_file(), .folder = host_folder()};
}

void dw_authorities_apply(dw_authorities trusted, CURL *handle)
{
    if (!trusted.file && !trusted.folder)
        return;
    dw_curl.easy_setopt(handle, CURLOPT_CAINFO, trusted.file);
    dw_curl.easy_setopt(handle, CURLOPT_CAPATH, trusted.folder);
}
