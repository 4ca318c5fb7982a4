/* What a cloud must supply to become a store. The rest, in this folder, is the same for all. */
#pragma once

#include "remote/client.h"

#include <pthread.h>
#include <stdatomic.h>

typedef struct dw_cloud dw_cloud;

/* Where a reply said that the bucket is. */
typedef struct {
    const char *region, *endpoint;
} dw_bucket_home;

typedef struct {
    dw_store base;
    const dw_cloud *cloud;
    dw_cloud_client *client;
    const char *bucket;   /* or container */
    const char *account;  /* Azure's */
    const char *prefix;   /* empty, or ending in a slash */
    const char *endpoint; /* the URL that the cloud builds on */
    bool read_only;
    atomic_bool proven;                   /* that it refuses a second create */
    atomic_bool has_answered;             /* its endpoint has replied to some request */
    atomic_bool has_served;               /* it has let this identity read or list something */
    _Atomic(const dw_bucket_home *) home; /* NULL unless the settings' region was wrong */
    pthread_mutex_t home_lock;            /* guards `text` once the store is open */
    pthread_mutex_t proof_lock;
    dw_buf leftover_probe; /* the key of one that could not be deleted at once */
    dw_arena text;
} dw_remote;

/* What became of a request. */
typedef enum {
    DW_CAUSE_NONE,
    DW_CAUSE_MISSING,
    DW_CAUSE_EXISTS,
    DW_CAUSE_BAD_RANGE,
    DW_CAUSE_THROTTLED, /* it was turned away, and so not applied */
    DW_CAUSE_FAILED,    /* the store broke, and may have applied it */
    DW_CAUSE_LOST,      /* no whole reply came, and it may have been applied */
    DW_CAUSE_UNREACHABLE,
    DW_CAUSE_UNTRUSTED,
    DW_CAUSE_MALFORMED,
    DW_CAUSE_OVERSIZED,
    DW_CAUSE_NO_BUCKET,
    DW_CAUSE_DENIED,
    DW_CAUSE_BAD_CREDENTIALS,
    DW_CAUSE_EXPIRED,
    DW_CAUSE_WRONG_REGION,
    DW_CAUSE_CLOCK_SKEW,
    DW_CAUSE_REDIRECTED,
    DW_CAUSE_REJECTED,
    DW_CAUSE_ARCHIVED,
    DW_CAUSE_KEY_UNUSABLE, /* the key that encrypts the file */
    DW_CAUSE_DISCARDED,    /* the upload is void, and must begin anew */
} dw_cause;

typedef struct {
    const char *code;
    dw_cause cause;
    const char *hint; /* NULL for the cause's usual one */
} dw_cloud_error_code;

/* A store's own account of a failure. Texts are NULL or in `text`, and may echo a secret. */
typedef struct {
    const char *code, *message, *region;
    dw_cause cause;   /* set only where the code and the status would mislead */
    const char *hint; /* static; likewise */
    /* A service that is known to enforce create-if-absent gives this refusal to a second write of
     * one name, perhaps before it looks at the condition. */
    bool may_mean_taken;
    dw_arena text;
} dw_cloud_fault;

/* One request and its retries. Start with dw_cloud_request_begin(), release with
 * dw_cloud_request_free(). */
typedef struct {
    dw_remote *remote;
    dw_request_kind kind;
    const char *key;
    dw_http_request http;
    bool creates;     /* it carries the condition that the key is free */
    bool upload;      /* it continues an upload, so a 404 is about that and not the bucket */
    int also_accept;  /* a status that counts as success */
    bool is_optional; /* it gets a single try */
    const dw_encryption *encryption; /* of the file that it writes */

    const dw_bucket_home *home; /* as it was for the last try */
    dw_credentials credentials;
    dw_http_reply reply;
    dw_cloud_fault fault;
    dw_cause cause;
    bool repeated; /* an earlier try reached the store */
} dw_cloud_request;

dw_cloud_request dw_cloud_request_begin(dw_remote *remote, dw_request_kind kind, const char *method,
                                        const char *key);
/* Signs, sends and retries. On failure `cause` says more than the code does. */
dw_code dw_cloud_request_send(dw_cloud_request *request, dw_error *err) DW_CHECKED;
dw_code dw_cloud_request_fail_malformed(const dw_cloud_request *request, dw_error *err);
void dw_cloud_request_free(dw_cloud_request *request);

/* Appends "ENDPOINT/PREFIX/KEY" to the request's URL, as S3 and Azure address an object. */
void dw_cloud_request_put_object_url(dw_cloud_request *request);
void dw_cloud_request_set_body(dw_cloud_request *request, dw_str body); /* with its Content-MD5 */
void dw_cloud_request_add_condition(dw_cloud_request *request); /* If-None-Match, if it `creates` */

/* One page of a listing. Names are whole keys, and a folder's ends in a slash. */
typedef struct {
    dw_listing found;
    const char *next; /* the continuation token, in found.names; NULL on the last page */
} dw_listing_page;

typedef struct {
    const char *prefix;
    const char *after, *token, *size; /* each may be NULL */
    bool deep;                        /* without a delimiter */
} dw_page_query;

/* A file that is sent in parts. Parts are numbered from 1, and all but the last have one size. */
typedef struct {
    dw_remote *remote;
    const char *key;
    dw_encryption encryption;
    dw_buf id;         /* the cloud's handle on it, once it has begun */
    dw_buf manifest;   /* what the cloud will need to hear about the parts so far */
    int64_t offset;    /* of the next part */
    size_t parts;      /* sent so far */
    uint32_t checksum; /* of those, for a cloud that checks only the whole file */
} dw_upload;

struct dw_cloud {
    dw_driver driver;
    const char *const *schemes; /* ending with NULL */
    const char *bucket_word;
    const char *permissions[DW_REQUEST_CREDENTIALS];   /* what each kind of request needs */
    const char *other_denials[DW_REQUEST_CREDENTIALS]; /* what else may be the cause; or NULL */
    const dw_cloud_error_code *error_codes;            /* ending with a NULL code */
    bool has_suffix_ranges;

    /* Sets the remote's bucket, account, endpoint and encryption, and what it knows of the service.
     * It may complete the settings from files. */
    dw_code (*locate)(dw_remote *, const dw_location *, dw_cloud_settings *, dw_error *);
    /* The endpoint for the bucket in another region, in remote->text; NULL to stay. Optional. */
    const char *(*endpoint_in_region)(dw_remote *, const char *region);
    /* Appends the usual form of an https:// URL of this cloud. False for any other. Optional. */
    bool (*translate_url)(const dw_location *, dw_buf *out);
    /* Whether a URL's authority names the remote's bucket. NULL if it is simply the name. */
    bool (*names_bucket)(const dw_remote *, dw_str authority);
    dw_credential_source find_credentials;
    void (*authorize)(dw_cloud_request *); /* adds to the headers or the URL, anew for each try */
    /* Sees every reply that is not a download, as a success may hold an error. */
    void (*read_fault)(const dw_http_reply *, dw_cloud_fault *);

    /* How `key` is encrypted, given the headers with which it was read. The texts go in `arena`. */
    dw_code (*find_encryption)(dw_remote *, const char *key, const dw_headers *, dw_arena *arena,
                               dw_encryption *out, dw_error *);

    void (*address_object)(dw_cloud_request *); /* for GET and DELETE */
    void (*address_put)(dw_cloud_request *, dw_str body);
    void (*address_page)(dw_cloud_request *, const dw_page_query *);
    bool (*read_page)(dw_str body, dw_listing_page *);

    /* Asks for up to `batch_size` deletes in one try of one request, and marks the keys that the
     * reply says were deleted. The caller deletes the rest singly, which also tells what is wrong.
     */
    void (*remove_batch)(dw_remote *, const char *const *keys, size_t count, bool *removed);
    size_t batch_size;

    dw_code (*begin_upload)(dw_upload *, dw_error *);
    dw_code (*send_part)(dw_upload *, dw_str part, dw_error *);
    /* Sends the last part, and publishes the file through `request`, which `creates`. */
    dw_code (*finish_upload)(dw_upload *, dw_str part, dw_cloud_request *request, dw_error *);
    void (*address_abort)(dw_upload *,
                          dw_cloud_request *); /* NULL if the cloud has no such request */
};

/* A batch as Azure and Google take it: multipart/mixed, with one HTTP request in each part. */
void dw_batch_put_part(dw_buf *body, size_t index, dw_http_request *part);
/* Ends `body` and sends it to the request's URL. Marks those of `count` parts that succeeded. */
void dw_batch_send(dw_cloud_request *request, dw_buf *body, size_t count, bool *succeeded);
void dw_batch_read_reply(dw_str reply, size_t count, bool *succeeded);

/* The error for a setting that holds a customer-provided key. */
dw_code dw_fail_customer_key(const char *setting, dw_error *err);

bool dw_cloud_serves(const dw_cloud *cloud, dw_str scheme); /* in any case */

dw_code dw_remote_open(const dw_cloud *cloud, const dw_location *location,
                       const dw_store_options *options, dw_store **out, dw_error *err) DW_CHECKED;
