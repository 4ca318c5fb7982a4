#include "serve/http/tls_check.h"

#include "dw/input.h"
#include "dw/limits.h"
#include "serve/http/server.h"

static bool holds_certificate(dw_buf *pem)
{
    return strstr(dw_buf_cstr(pem), " CERTIFICATE-----") != NULL;
}

static bool holds_key(dw_buf *pem)
{
    return strstr(dw_buf_cstr(pem), " PRIVATE KEY-----") != NULL;
}

static dw_code refuse(dw_error *err, const char *message, const char *hint)
{
    dw_error_set(err, DW_ERR_BAD_CERTIFICATE, "%s", message);
    return dw_error_hint(err, "%s", hint);
}

/* The TLS library says only that it failed, so the reason is worked out from the files' labels. */
static dw_code explain_refusal(dw_buf *certificate, dw_buf *key, dw_error *err)
{
    if (!holds_certificate(certificate) && holds_key(certificate) && holds_certificate(key))
        return refuse(err, "the certificate and the key are swapped",
                      "exchange the values of `certificate` and `key`");
    if (!holds_certificate(certificate))
        return refuse(err, "the file named as `certificate` holds no certificate in PEM form",
                      "name the signed certificate, or convert it with `openssl x509`");
    if (!holds_key(key))
        return refuse(err, "the file named as `key` holds no private key in PEM form",
                      "name the private key, or convert it with `openssl pkey`");
    if (strstr(dw_buf_cstr(key), "BEGIN ENCRYPTED") || strstr(dw_buf_cstr(key), ",ENCRYPTED"))
        return refuse(err, "the key has a passphrase",
                      "write a copy without one, with `openssl pkey -in OLD -out NEW`");
    return refuse(err, "the key is not the certificate's, or one of the two is damaged",
                  "name the key that the certificate was made with; in a chain, the server's own "
                  "certificate comes first");
}

/* Starts a server without a socket, so that the verdict is that of the daemon's own TLS library. */
dw_code dw_tls_check(const char *certificate, const char *key, dw_error *err)
{
    dw_cleanup(dw_settings_releasep) dw_settings *settings = dw_alloc(1, sizeof *settings);
    settings->references = 1;
    settings->config = dw_config_default();
    settings->config->tls.certificate = certificate;
    settings->config->tls.key = key;
    int cause = dw_read_file(certificate, DW_MAX_CREDENTIAL_BYTES, &settings->certificate);
    if (cause == 0)
        cause = dw_read_file(key, DW_MAX_CREDENTIAL_BYTES, &settings->key);
    if (cause != 0)
        return dw_fail(err, DW_ERR_BAD_CERTIFICATE, "cannot read a file named here: %s",
                       strerror(cause));
    if (!holds_certificate(&settings->certificate) || !holds_key(&settings->key))
        return explain_refusal(&settings->certificate, &settings->key, err);

    dw_server *server = NULL;
    if (dw_server_start(&(dw_daemon){0}, &(dw_listener){.socket = -1}, settings, &server, err) ==
        DW_OK) {
        dw_server_stop(server);
        return DW_OK;
    }
    return err->row == DW_ERR_BAD_CERTIFICATE
               ? explain_refusal(&settings->certificate, &settings->key, err)
               : err->code;
}
