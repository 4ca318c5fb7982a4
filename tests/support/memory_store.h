/* A store in memory, for unit tests and fuzzers. Thread-safe. Its URI is "memory://table". */
#pragma once

#include "dw/store.h"

dw_store *memory_store_new(void); /* release with dw_store_closep() */

/* Creates or overwrites a file. */
void memory_store_set(dw_store *store, const char *key, dw_str body);
/* A file's bytes, NUL-terminated and valid until the store is closed; absent if it is missing. */
dw_str memory_store_peek(dw_store *store, const char *key);
size_t memory_store_count(dw_store *store);
void memory_store_set_modified(dw_store *store, const char *key, int64_t modified_ms);
/* An independent store with the same files. */
dw_store *memory_store_clone(dw_store *store);
