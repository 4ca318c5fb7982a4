#include "remote/crypto.h"

#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/pem.h>

static const unsigned char *bytes_of(dw_str text)
{
    return (const unsigned char *)(text.data ? text.data : "");
}

dw_digest dw_sha256(dw_str bytes)
{
    dw_digest digest;
    if (!EVP_Digest(bytes_of(bytes), bytes.size, (unsigned char *)digest.bytes, NULL, EVP_sha256(),
                    NULL))
        dw_out_of_memory();
    return digest;
}

dw_digest dw_hmac_sha256(dw_str key, dw_str bytes)
{
    dw_digest digest;
    if (!HMAC(EVP_sha256(), bytes_of(key), (int)key.size, bytes_of(bytes), bytes.size,
              (unsigned char *)digest.bytes, NULL))
        dw_out_of_memory();
    return digest;
}

dw_digest_text dw_digest_hex(dw_digest digest)
{
    dw_digest_text hex = {0};
    for (size_t i = 0; i < sizeof digest.bytes; i++) {
        hex.text[2 * i] = "0123456789abcdef"[(unsigned char)digest.bytes[i] >> 4];
        hex.text[2 * i + 1] = "0123456789abcdef"[digest.bytes[i] & 15];
    }
    return hex;
}

dw_digest_text dw_md5_base64(dw_str bytes)
{
    dw_digest_text encoded = {0};
    unsigned char digest[16];
    if (EVP_Digest(bytes_of(bytes), bytes.size, digest, NULL, EVP_md5(), NULL))
        EVP_EncodeBlock((unsigned char *)encoded.text, digest, sizeof digest);
    ERR_clear_error(); /* libcurl would take what is left for its own failure */
    return encoded;
}

void dw_base64_put(dw_buf *out, dw_str bytes)
{
    unsigned char *room = (unsigned char *)dw_buf_reserve(out, bytes.size / 3 * 4 + 5);
    out->size += (size_t)EVP_EncodeBlock(room, bytes_of(bytes), (int)bytes.size);
}

void dw_base64url_put(dw_buf *out, dw_str bytes)
{
    size_t start = out->size;
    dw_base64_put(out, bytes);
    while (out->size > start && out->data[out->size - 1] == '=')
        out->size--;
    for (size_t i = start; i < out->size; i++)
        out->data[i] = out->data[i] == '+' ? '-' : out->data[i] == '/' ? '_' : out->data[i];
}

bool dw_base64_decode(dw_buf *out, dw_str text)
{
    unsigned char *room = (unsigned char *)dw_buf_reserve(out, text.size + 1);
    int size = EVP_DecodeBlock(room, bytes_of(text), (int)text.size);
    size -= dw_str_ends(text, "=") + dw_str_ends(text, "=="); /* it counts the padding */
    if (size > 0)
        out->size += (size_t)size;
    return size > 0;
}

bool dw_sign_rs256(dw_buf *out, const char *pem, dw_str bytes)
{
    BIO *source = BIO_new_mem_buf(pem, -1);
    /* An empty passphrase keeps libcrypto from asking for one on the terminal. */
    EVP_PKEY *key = source ? PEM_read_bio_PrivateKey(source, NULL, NULL, (char[]){""}) : NULL;
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    size_t size = key ? (size_t)EVP_PKEY_get_size(key) : 0;
    bool is_signed = key && context && EVP_PKEY_is_a(key, "RSA") &&
                     EVP_DigestSignInit(context, NULL, EVP_sha256(), NULL, key) == 1 &&
                     EVP_DigestSign(context, (unsigned char *)dw_buf_reserve(out, size), &size,
                                    bytes_of(bytes), bytes.size) == 1;
    if (is_signed)
        out->size += size;
    EVP_MD_CTX_free(context);
    EVP_PKEY_free(key);
    BIO_free(source);
    ERR_clear_error();
    return is_signed;
}
