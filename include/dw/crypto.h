/* Hashes and signatures, from libcrypto. Each needs dw_crypto_load() to have succeeded. */
#pragma once

#include "dw/memory.h"

typedef struct {
    char bytes[32];
} dw_digest;

typedef struct {
    char text[65];
} dw_digest_text;

dw_code dw_crypto_load(dw_error *err) DW_CHECKED;

dw_digest dw_sha256(dw_str bytes);
dw_digest dw_hmac_sha256(dw_str key, dw_str bytes);
dw_digest_text dw_digest_hex(dw_digest digest);
bool dw_digest_equal(const dw_digest *a, const dw_digest *b); /* in constant time */

bool dw_md5_put_base64(dw_buf *out, dw_str bytes); /* false where policy forbids MD5 */

/* Appends the RS256 signature of `bytes`. False unless `pem` is an unencrypted RSA private key. */
bool dw_sign_rs256(dw_buf *out, const char *pem, dw_str bytes);
