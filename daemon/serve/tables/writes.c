/* A table takes no writes in one of two ways. Its store denies them, which a disk tells when it is
 * asked, and which is over when the disk says so. Or a write failed in the store, or for the
 * table's protocol, which is over at the next write that succeeds. */
#include "api/members.h"
#include "api/problem.h"
#include "serve/common/journal.h"
#include "serve/common/wakeup.h"
#include "serve/tables/served.h"

/* `cause` is NULL for good news. `was_asked` says that it is the store's answer to a question. */
static void record(dw_served *served, const dw_error *cause, bool was_asked)
{
    dw_cleanup(dw_findings_free) dw_findings news = {0};
    dw_health *health = &served->health;
    pthread_mutex_lock(&served->lock);
    bool was_unwritable = health->unwritable.list.count > 0;
    /* Permission to write does not show that the disk has room again. */
    bool is_news = cause || (was_unwritable && (!was_asked || health->is_denied_writes));
    if (is_news) {
        dw_health_set_unwritable(health, cause, &news);
        health->is_denied_writes = cause && was_asked;
    }
    pthread_mutex_unlock(&served->lock);
    if (news.list.count > 0)
        dw_journal_finding(served->name, news.list.items);
    else if (is_news && !cause)
        dw_journal(LOG_NOTICE, &(dw_journal_fields){.table = served->name},
                   "the table takes writes again");
}

bool dw_served_check_writable(dw_served *served)
{
    dw_store *store = dw_table_store(served->table);
    dw_error err = {0};
    if (!store->ops->check_write)
        return true;
    bool is_denied = store->ops->check_write(store, DW_LOG_FOLDER, &err) == DW_STORAGE;
    record(served, is_denied ? &err : NULL, true);
    return !is_denied;
}

/* Some failures of the store are about one of the caller's files, and not about the table. */
static bool is_failure_of_store(const json_t *reply)
{
    const char *verdict = dw_verdict_of(reply), *code = dw_text_at(reply, "code");
    return (strcmp(verdict, dw_code_name(DW_STORAGE)) == 0 ||
            strcmp(verdict, dw_code_name(DW_UNKNOWN)) == 0) &&
           strcmp(code, "file_changed") != 0 && strcmp(code, "encryption_not_kept") != 0;
}

static void poll_soon(dw_served *served)
{
    pthread_mutex_lock(&served->lock);
    served->watch.next_poll_us = served->watch.interval_us = 0;
    pthread_mutex_unlock(&served->lock);
    dw_wakeup_signal();
}

void dw_served_note_write(dw_served *served, const json_t *reply)
{
    const char *verdict = dw_verdict_of(reply);
    if (strcmp(verdict, "committed") == 0)
        return record(served, NULL, false);
    if (strcmp(verdict, "duplicate") == 0 && dw_served_check_writable(served))
        return record(served, NULL, false); /* a write whose outcome was unknown had landed */
    dw_error cause;
    if (strcmp(dw_text_at(reply, "code"), "unsupported_feature") == 0 &&
        dw_table_check_protocol(served->table, &cause) == DW_UNSUPPORTED)
        return record(served, &cause, false);
    if (!is_failure_of_store(reply))
        return;
    if (!dw_served_check_writable(served))
        return poll_soon(served);
    dw_error_set(&cause, DW_ERR_STORE_FAILED, "the last write failed with %s: %s",
                 dw_text_at(reply, "code"), dw_text_at(reply, "detail"));
    dw_error_hint(&cause, "%s", dw_text_at(reply, "hint"));
    record(served, &cause, false);
}
