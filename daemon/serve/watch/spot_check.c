/* The daemon keeps no state, so after a restart it must find a table's damage again. It has to do
 * so for hundreds of tables, so the work on each is bounded, but for one look at every live file's
 * presence. A sample can find damage and cannot show that it is gone: that takes a whole audit.
 * Nor can it show that there is none, so on a disk one whole audit follows the first sample. */
#include "serve/watch/spot_check.h"

#include "dw/audit.h"
#include "serve/common/journal.h"

#define LOCAL_COMMITS 1000
#define LOCAL_FILES 1000
#define REMOTE_COMMITS 16
#define REMOTE_FILES 8

static bool is_damaged(dw_served *served)
{
    pthread_mutex_lock(&served->lock);
    bool has_damage = dw_health_may_mend(&served->health);
    pthread_mutex_unlock(&served->lock);
    return has_damage;
}

/* Whether the table has had a sample and nothing more since it was opened. */
static bool was_only_sampled(dw_served *served)
{
    pthread_mutex_lock(&served->lock);
    bool only_sampled = served->last_audit.ended_ms != 0 && !served->was_audited_whole;
    pthread_mutex_unlock(&served->lock);
    return only_sampled;
}

/* While a sample shows damage, the rest of the table cannot change the verdict. */
static bool awaits_whole_audit(dw_served *served)
{
    return dw_served_is_local(served) && was_only_sampled(served) && !is_damaged(served);
}

static void note_failure(dw_served *served, dw_error *cause)
{
    dw_cleanup(dw_findings_free) dw_findings news = {0};
    dw_error_context(cause, "the table's files were not checked");
    pthread_mutex_lock(&served->lock);
    dw_health_set_unchecked(&served->health, cause, &news);
    served->files_checked = true;
    pthread_mutex_unlock(&served->lock);
    if (news.list.count > 0)
        dw_journal_finding(served->name, news.list.items);
}

bool dw_spot_check(dw_served *served)
{
    dw_store *store = dw_table_store(served->table);
    dw_table_summary summary = dw_table_summarize(served->table);
    bool is_local = dw_served_is_local(served);
    const dw_audit_request whole = {.deep = true, .policy = dw_served_policy(served)};
    dw_audit_request sample = whole;
    sample.since = dw_max(summary.version + 1 - (is_local ? LOCAL_COMMITS : REMOTE_COMMITS), 0);
    sample.sample_files = is_local ? LOCAL_FILES : REMOTE_FILES;
    bool is_small = sample.since == 0 && summary.num_files <= (int64_t)sample.sample_files;
    bool is_complete = is_small || awaits_whole_audit(served);

    dw_cleanup(dw_findings_free) dw_findings found = {0};
    dw_error err = {0};
    dw_code code = dw_audit(store, is_complete ? &whole : &sample, &found, &err);
    if (code == DW_OK && !is_complete && !dw_findings_first_error(&found) && is_damaged(served)) {
        dw_findings_free(&found);
        code = dw_audit(store, &whole, &found, &err);
        is_complete = true;
    }
    if (code != DW_OK) {
        note_failure(served, &err);
        return false;
    }
    dw_served_note_deep_audit(served, &found, summary.version, is_complete);
    if (awaits_whole_audit(served))
        dw_served_want(served, DW_MAINTAIN_SPOT_CHECK);
    return true;
}

/* A dry vacuum reads the whole log, which costs too many requests in a cloud. */
static int64_t reclaimable_bytes(dw_served *served)
{
    dw_cleanup(dw_outcome_free) dw_outcome outcome = {0};
    dw_error ignored; /* a table that cannot be vacuumed has no such figure */
    if (!dw_served_is_local(served) ||
        dw_table_vacuum(served->table, &(dw_call){.dry_run = true},
                        &(dw_retention){.retain_ms = -1}, NULL, &outcome, &ignored) != DW_OK)
        return -1;
    return outcome.deleted_bytes.value;
}

void dw_measure_upkeep(dw_served *served)
{
    dw_upkeep upkeep = {.reclaimable_bytes = reclaimable_bytes(served)};
    dw_error ignored;
    if (dw_table_count_small_files(served->table, &upkeep.small_files, &ignored) != DW_OK)
        upkeep.small_files = -1;
    pthread_mutex_lock(&served->lock);
    served->upkeep = upkeep;
    pthread_mutex_unlock(&served->lock);
}
