#include "log_files.h"

#include "memory_store.h"

#include <inttypes.h>
#include <stdio.h>

dw_str log_json(const char *text)
{
    static dw_buf json;
    json.size = 0;
    for (; *text; text++)
        dw_buf_putc(&json, *text == '\'' ? '"' : *text);
    return dw_str_of(dw_buf_cstr(&json));
}

const char *log_key(int64_t version, const char *suffix)
{
    static char key[160];
    (void)snprintf(key, sizeof key, DW_LOG_FOLDER "/%020" PRId64 "%s", version, suffix);
    return key;
}

void log_commit(dw_store *store, int64_t version, const char *text)
{
    memory_store_set(store, log_key(version, ".json"), log_json(text));
}

dw_store *log_with_commits(int64_t last)
{
    dw_store *store = memory_store_new();
    log_commit(store, 0, LOG_START);
    for (int64_t version = 1; version <= last; version++) {
        char text[200];
        (void)snprintf(text, sizeof text, LOG_ADD("f%" PRId64), version);
        log_commit(store, version, text);
    }
    return store;
}
