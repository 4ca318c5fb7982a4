/* The hashes, signatures and encodings that the clouds ask for, from libcrypto. */
#pragma once

#include "dw/memory.h"

typedef struct {
    char bytes[32];
} dw_digest;

typedef struct {
    char text[65];
} dw_digest_text;

dw_digest dw_sha256(dw_str bytes);
dw_digest dw_hmac_sha256(dw_str key, dw_str bytes);
dw_digest_text dw_digest_hex(dw_digest digest);
dw_digest_text dw_md5_base64(dw_str bytes); /* empty where policy forbids MD5 */

void dw_base64_put(dw_buf *out, dw_str bytes);
void dw_base64url_put(dw_buf *out, dw_str bytes); /* without padding */
bool dw_base64_decode(dw_buf *out, dw_str text);

/* Appends the RS256 signature of `bytes`. False unless `pem` is an unencrypted RSA private key. */
bool dw_sign_rs256(dw_buf *out, const char *pem, dw_str bytes);
