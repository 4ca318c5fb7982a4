#include "serve/common/refusals.h"

#include "api/members.h"
#include "api/problem.h"

#include <pthread.h>
#include <stdatomic.h>

#define MAX_TEXT_BYTES 768

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static json_t *entries; /* newest first */
static _Atomic int64_t reloaded_ms;

static json_t *bounded_text(const char *text)
{
    return text ? dw_json_text((dw_str){text, strnlen(text, MAX_TEXT_BYTES)}) : json_null();
}

/* A process has a new pid at each run, so of a peer on a Unix socket only the user is compared. */
static dw_str host_or_user(const json_t *entry)
{
    const char *peer = dw_text_at(entry, "peer"), *pid = strstr(peer, " pid ");
    return (dw_str){peer, pid ? (size_t)(pid - peer) : strlen(peer)};
}

static bool is_repeat(const json_t *a, const json_t *b)
{
    static const char *const keys[] = {"code", "caller", "route", "table"};
    for (size_t i = 0; i < DW_COUNT(keys); i++)
        if (!json_equal(json_object_get(a, keys[i]), json_object_get(b, keys[i])))
            return false;
    return dw_str_equal(host_or_user(a), host_or_user(b));
}

static bool is_denial(const json_t *entry)
{
    return strcmp(dw_text_at(entry, "kind"), dw_code_name(DW_FORBIDDEN)) == 0;
}

static bool is_of_stranger(const json_t *entry)
{
    return is_denial(entry) && json_is_null(json_object_get(entry, "caller"));
}

/* Strangers have places of their own, so that a flood of them cannot push out the other entries. */
static void put_first(json_t *entry)
{
    size_t alike = 1;
    for (size_t i = 0; i < json_array_size(entries); i++) {
        const json_t *older = json_array_get(entries, i);
        if (is_repeat(entry, older)) {
            json_object_set_new(entry, "count", json_integer(dw_integer_at(older, "count") + 1));
        } else if (is_of_stranger(older) != is_of_stranger(entry) ||
                   ++alike <= DW_MAX_KEPT_REFUSALS) {
            continue;
        }
        json_array_remove(entries, i);
        break;
    }
    json_array_insert_new(entries, 0, entry);
}

void dw_refusals_note(const dw_asker *asker, const json_t *reply, int64_t now_ms)
{
    dw_code kind = dw_problem_code(reply);
    if (kind != DW_REFUSED && kind != DW_UNSUPPORTED && kind != DW_FORBIDDEN)
        return;
    json_t *entry = json_pack(
        "{s:I, s:i, s:s, s:s, s:o, s:o, s:o, s:o, s:o, s:o}", "at_ms", (json_int_t)now_ms, "count",
        1, "kind", dw_code_name(kind), "code", dw_text_at(reply, "code"), "message",
        bounded_text(dw_text_at(reply, "detail")), "hint", bounded_text(dw_text_at(reply, "hint")),
        "caller", bounded_text(asker->caller), "peer", bounded_text(asker->peer), "route",
        bounded_text(asker->route), "table", bounded_text(asker->table));
    pthread_mutex_lock(&lock);
    if (!entries)
        entries = json_array();
    put_first(entry);
    pthread_mutex_unlock(&lock);
}

json_t *dw_refusals_list(void)
{
    pthread_mutex_lock(&lock);
    json_t *list = entries ? json_deep_copy(entries) : json_array();
    pthread_mutex_unlock(&lock);
    return list;
}

bool dw_refusal_is_open_denial(const json_t *entry, int64_t now_ms)
{
    int64_t at_ms = dw_integer_at(entry, "at_ms");
    return is_denial(entry) && at_ms > reloaded_ms && now_ms - at_ms < DW_DENIAL_COUNTS_MS;
}

void dw_refusals_note_reload(int64_t now_ms)
{
    reloaded_ms = now_ms;
}
