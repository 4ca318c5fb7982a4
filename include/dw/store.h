/* The store: files or objects under one root. It knows nothing of Delta.
 *
 * A key is a decoded path below the root, such as "city=New York/a.parquet". A driver refuses a
 * key that would leave the root with DW_INVALID and the id "path_outside_table". A missing key is
 * DW_NOT_FOUND. A file that is archived, or that `open` is denied while others can be read, is
 * DW_UNAVAILABLE with the id "object_unavailable". Every operation may be called from any thread.
 * Close readers and writers before their store. */
#pragma once

#include "dw/memory.h"

/* Begins the name of a file that only tries out a store. */
#define DW_PROBE_PREFIX ".deltawarden-probe-"

typedef struct dw_store dw_store;
typedef struct dw_reader dw_reader;
typedef struct dw_writer dw_writer;

typedef struct {
    int64_t size;
    int64_t modified_ms;
} dw_file_info;

typedef struct {
    const char *name;  /* within the listed folder */
    dw_file_info info; /* filled only if asked for: on a disk it costs a call per entry */
    bool is_folder;
    bool is_special; /* a link, a pipe or the like; the rest describes where a link leads */
} dw_entry;

/* Empty when zeroed. Release with dw_listing_free(). */
typedef struct {
    DW_VECTOR(dw_entry) entries; /* sorted by name, bytewise */
    dw_arena names;
} dw_listing;

typedef struct {
    const char *folder; /* "" is the root; no trailing slash. A missing folder is empty */
    const char *after;  /* only names that sort after this; NULL for all */
    bool with_info;
    bool deep; /* also all below the subfolders, as "a/b"; only where `has_deep_listing` */
} dw_list_query;

typedef enum {
    DW_PUT_UNKNOWN, /* may have landed, or may land later; *err holds the cause */
    DW_PUT_CREATED, /* our bytes are complete and durable */
    DW_PUT_EXISTS,  /* the key is taken, and this call wrote nothing */
} dw_put_outcome;

/* How a cloud encrypts one file. Zeroed where nothing is asked for or known. */
typedef struct {
    const char *key;    /* a KMS key or an encryption scope; NULL for the store's own */
    const char *realm;  /* where that name means that key: a cloud, or an Azure account */
    const char *method; /* S3's, such as "aws:kms" */
    bool uses_bucket_key;
    const dw_store *store; /* that holds the file */
} dw_encryption;

/* An open file. One thread at a time, except that `read` may be called from several. */
struct dw_reader {
    dw_file_info info;
    /* Exactly `size` bytes, or an error. */
    dw_code (*read)(dw_reader *, int64_t offset, size_t size, void *out, dw_error *);
    void (*close)(dw_reader *);
    /* May cost a request. The texts go in `arena`. NULL if the store has no keys. */
    dw_code (*find_encryption)(const dw_reader *, dw_arena *arena, dw_encryption *out, dw_error *);
};

/* A file being written in bounded memory. It is invisible until `finish` succeeds. After any
 * failure, only `close` may be called. */
struct dw_writer {
    int64_t size; /* bytes so far */
    dw_code (*write)(dw_writer *, dw_str bytes, dw_error *);
    /* Appends a range of `from`, which may belong to another store. */
    dw_code (*copy)(dw_writer *, dw_reader *from, int64_t offset, int64_t size, dw_error *);
    /* Publishes the file durably, never replacing one: a taken key is DW_CONFLICT. */
    dw_code (*finish)(dw_writer *, dw_error *);
    void (*close)(dw_writer *); /* discards the file unless it was finished */
    /* For dw_store_create_copy(), before any byte is written. NULL if the store has no keys. */
    dw_code (*prepare_copy)(dw_writer *, int64_t source_size, const dw_encryption *source,
                            dw_error *);
};

typedef struct {
    /* Appends the whole file to *out. One larger than `limit` is DW_TOO_LARGE. */
    dw_code (*get)(dw_store *, const char *key, int64_t limit, dw_buf *out, dw_error *);
    dw_code (*stat)(dw_store *, const char *key, dw_file_info *out, dw_error *);
    /* A remote driver learns the size by fetching the file's tail, and serves reads from that
     * tail, so that a footer costs one request. `size_hint` is the expected size, or -1. */
    dw_code (*open)(dw_store *, const char *key, int64_t size_hint, dw_reader **out, dw_error *);
    dw_code (*list)(dw_store *, const dw_list_query *, dw_listing *out, dw_error *);
    /* DW_OK sets *out. Any other code guarantees that nothing was or will be written. A request
     * that may have been applied is never resent here: that is DW_PUT_UNKNOWN. */
    dw_code (*put_if_absent)(dw_store *, const char *key, dw_str body, dw_put_outcome *out,
                             dw_error *);
    dw_code (*replace)(dw_store *, const char *key, dw_str body, dw_error *); /* atomic, durable */
    dw_code (*create)(dw_store *, const char *key, dw_writer **out, dw_error *);
    /* Makes a file that someone else wrote, and its name, survive a power cut. */
    dw_code (*make_durable)(dw_store *, const char *key, dw_error *);
    /* `make_durable` for all the keys at once, where that is faster. After false, call that for
     * each key. May be NULL. */
    bool (*try_make_all_durable)(dw_store *, const char *const *keys, size_t count);
    dw_code (*remove)(dw_store *, const char *key, dw_error *); /* a missing key is no error */
    /* `remove` for each key, in fewer requests. After a failure any of them may be gone. A disk
     * keeps their order. May be NULL: call dw_store_remove_many(). */
    dw_code (*remove_many)(dw_store *, const char *const *keys, size_t count, dw_error *);
    /* Appends the absolute path that a key or an absolute location leads to, through any links.
     * It appends nothing if there is no such file. NULL if the store has no links. */
    dw_code (*find_real_path)(dw_store *, const char *location, dw_buf *path, dw_error *);
    /* Fails as a write into `folder` would for want of permission, but writes nothing. A missing
     * folder is DW_NOT_FOUND. NULL if only a write can tell. */
    dw_code (*check_write)(dw_store *, const char *folder, dw_error *);
    /* The key of a decoded absolute path or URL; false if it lies outside the root. No I/O. */
    bool (*key_of)(dw_store *, const char *location, dw_buf *key);
    void (*close)(dw_store *);
} dw_store_ops;

/* Where stores differ. Code outside the drivers asks these, never which driver it has. */
typedef struct {
    bool has_cheap_reads;      /* a read or a stat costs no round trip worth saving */
    bool has_cheap_listing;    /* a listing `after` a name does not pay for the earlier names */
    bool has_deep_listing;     /* one listing can cover all subfolders */
    bool reports_changes;      /* inotify hears every writer, which on a network mount it cannot */
    bool has_hadoop_checksums; /* Hadoop's writers leave ".NAME.crc" beside a file */
    bool shows_unfinished_files; /* another program's file can be read while it is being written */
    bool has_precise_times;      /* `modified_ms` can be compared with this machine's clock */
    bool needs_folder_sync;      /* a new folder survives a power cut only after `make_durable` */
} dw_store_capabilities;

/* When to stop repeating a request that keeps failing: at whichever limit comes first. */
typedef struct {
    int64_t retries;
    int64_t deadline_ms;     /* counted from the first try */
    int64_t longest_wait_ms; /* at which the waits stop doubling */
} dw_retry_policy;

/* For a store whose failures are not a matter of load, such as a disk. */
#define DW_BRIEF_RETRIES                                                                           \
    ((dw_retry_policy){.retries = 5, .deadline_ms = 5000, .longest_wait_ms = 1000})

struct dw_store {
    const dw_store_ops *ops;
    const char *uri;          /* canonical, without secrets or a trailing slash */
    const char *local_path;   /* the root folder, for those who need the path; NULL in a cloud */
    const char *endpoint;     /* the service's URL, without the bucket; NULL on a disk */
    dw_encryption encryption; /* what the settings ask of new files */
    dw_store_capabilities capabilities;
    dw_retry_policy retry_policy;
    size_t parallelism; /* how many reads are worth having in flight */
    /* The part of an upload that is held in memory, for a copy of `size` bytes. NULL for none. */
    size_t (*part_size)(int64_t size);
};

void dw_listing_add(dw_listing *listing, dw_str name, dw_file_info info, bool is_folder);
void dw_listing_sort(dw_listing *listing);
void dw_listing_free(dw_listing *listing);

dw_code dw_store_remove_many(dw_store *store, const char *const *keys, size_t count, dw_error *err)
    DW_CHECKED;

/* The waits between the tries of one request. */
typedef struct {
    int64_t retries_left;
    int64_t step_ms, longest_step_ms, deadline_us;
} dw_backoff;

dw_backoff dw_backoff_start(dw_retry_policy policy);
/* Sleeps for a doubling time with jitter, and for at least `least_ms`. False, at once, when the
 * retries or the time for them are used up. */
bool dw_backoff_wait(dw_backoff *backoff, int64_t least_ms);

/* The store's `create`, for a file that will hold rows of `source`. The file is encrypted with the
 * source's key; where it cannot be, this fails with the id "encryption_not_kept". */
dw_code dw_store_create_copy(dw_store *store, const char *key, const dw_reader *source,
                             dw_writer **out, dw_error *err) DW_CHECKED;

/* Makes `key` such a copy of all of `source`, byte for byte. */
dw_code dw_store_copy_file(dw_store *store, const char *key, dw_reader *source, dw_error *err)
    DW_CHECKED;

/* For dw_writer.prepare_copy: the error for a source whose key the store cannot use. */
dw_code dw_fail_encryption_not_kept(const dw_store *store, const char *key,
                                    const dw_encryption *source, dw_error *err);

/* S3 can discard an upload's parts when another request races with its completion. A writer keeps
 * no parts, so its caller writes the file again, a few times at most:
 *
 *     int tries = 0;
 *     do
 *         code = write_the_file(store, key, err);
 *     while (dw_must_write_again(code, err, &tries)); */
bool dw_must_write_again(dw_code code, const dw_error *err, int *tries);

/* About the most that one of the store's writers holds while it copies a file of `size` bytes. */
size_t dw_writer_memory(const dw_store *store, int64_t size);

/* Implements dw_writer.copy with read and write. */
dw_code dw_writer_copy_buffered(dw_writer *writer, dw_reader *from, int64_t offset, int64_t size,
                                dw_error *err) DW_CHECKED;

/* For dw_reader.read: a range outside the file is DW_CORRUPT. `key` is for the message. */
dw_code dw_range_check(const dw_reader *reader, const char *key, int64_t offset, size_t size,
                       dw_error *err) DW_CHECKED;

/* For dw_cleanup(). Each accepts a pointer to NULL, and leaves NULL. */
void dw_store_closep(dw_store **store);
void dw_reader_closep(dw_reader **reader);
void dw_writer_closep(dw_writer **writer);
