#include "azure/account.h"

#include "dw/base64.h"
#include "dw/crypto.h"
#include "dw/text.h"

static void put_standard_headers(dw_buf *text, const dw_http_request *request)
{
    static const char *const after_length[] = {
        "content-md5",   "content-type",        "date",  "if-modified-since", "if-match",
        "if-none-match", "if-unmodified-since", "range",
    };
    dw_buf_printf(text, "%s\n\n\n", request->method); /* no content encoding or language */
    if (request->body.size > 0)
        dw_buf_int(text, (int64_t)request->body.size);
    dw_buf_putc(text, '\n');
    for (size_t i = 0; i < DW_COUNT(after_length); i++) {
        const char *value = dw_headers_get(&request->headers, after_length[i]);
        dw_buf_printf(text, "%s\n", value ? value : "");
    }
}

static void put_azure_headers(dw_buf *text, const dw_headers *headers)
{
    dw_cleanup(dw_headers_free) dw_headers sorted = dw_headers_sorted(headers, "x-ms-");
    for (size_t i = 0; i < sorted.all.count; i++)
        dw_buf_printf(text, "%s:%s\n", sorted.all.items[i].name, sorted.all.items[i].value);
}

/* The path is signed as it is sent, and the query decoded. */
static void put_resource(dw_buf *text, const char *account, dw_url url)
{
    dw_buf_printf(text, "/%s%.*s", account, DW_STR_ARG(url.path));
    while (url.query.size > 0) {
        dw_str value = dw_take_until(&url.query, '&');
        dw_buf_putc(text, '\n');
        dw_fold_case(text, dw_take_until(&value, '='));
        dw_buf_putc(text, ':');
        dw_percent_decode(text, value);
    }
}

void dw_azure_sign(dw_http_request *request, const char *account, const char *key)
{
    dw_cleanup(dw_buf_free) dw_buf text = {0};
    dw_cleanup(dw_buf_free) dw_buf raw_key = {0};
    put_standard_headers(&text, request);
    put_azure_headers(&text, &request->headers);
    put_resource(&text, account, dw_url_split(dw_buf_str(&request->url)));
    dw_base64_decode(&raw_key, dw_str_of(key));
    dw_digest signature = dw_hmac_sha256(dw_buf_str(&raw_key), dw_buf_str(&text));
    text.size = 0;
    dw_base64_put(&text, (dw_str){signature.bytes, sizeof signature.bytes});
    dw_headers_add(&request->headers, "authorization", "SharedKey %s:%s", account,
                   dw_buf_cstr(&text));
}
