#include "segment/segment.h"

#include "files/pointer.h"
#include "files/summary.h"

#include <inttypes.h>
#include <stdlib.h>

#define UNAVAILABLE_HINT "Restore the checkpoint from its archive tier, or give access to it."
#define RESTORE_HINT "Restore the checkpoint, or the commits before it, from a backup."
#define CHECKPOINT_HINT "Run `deltawarden checkpoint`."

typedef struct {
    const dw_log *log;
    int64_t wanted, version;
    dw_segment_user use;
    void *context;
    dw_log_listing listing;
    int64_t listed_from;
    bool wants_warnings;
    dw_findings warnings;
    bool skipped; /* a checkpoint was; `first_skip` says why */
    dw_error first_skip;
} search;

static void search_free(search *state)
{
    dw_log_listing_free(&state->listing);
    dw_findings_free(&state->warnings);
}

static dw_code list_from(search *state, int64_t from, dw_error *err)
{
    dw_log_listing_free(&state->listing);
    state->listed_from = from;
    return dw_log_list(state->log, from, false, &state->listing, err);
}

static dw_code list_by_pointer(search *state, dw_error *err)
{
    dw_pointer pointer;
    DW_TRY(dw_pointer_read(state->log, &pointer, err));
    if (pointer.version >= 0 && (state->wanted == DW_NEWEST || pointer.version <= state->wanted)) {
        DW_TRY(list_from(state, pointer.version, err));
        const dw_log_listing *listing = &state->listing;
        if (listing->checkpoints.count == 0 ||
            listing->checkpoints.items[0].version != pointer.version)
            dw_log_warn(
                &state->warnings, "last_checkpoint_invalid", pointer.version, CHECKPOINT_HINT,
                "_last_checkpoint names version %" PRId64 ", which has no complete checkpoint",
                pointer.version);
        if (listing->newest >= 0)
            return DW_OK;
    } else if (pointer.exists && pointer.version < 0) {
        dw_log_warn(&state->warnings, "last_checkpoint_invalid", -1, CHECKPOINT_HINT,
                    "_last_checkpoint is empty or malformed");
    }
    return list_from(state, 0, err);
}

static dw_code choose_version(search *state, dw_error *err)
{
    int64_t newest = state->listing.newest;
    if (newest < 0) {
        dw_error_set(err, DW_ERR_TABLE_NOT_FOUND,
                     "no Delta table at %s: there are no commits in " DW_LOG_FOLDER,
                     state->log->store->uri);
        return dw_error_hint(err, "Name the folder that holds " DW_LOG_FOLDER
                                  ". To make a table, run `deltawarden create`, or `deltawarden "
                                  "convert` on a folder of Parquet files.");
    }
    state->version = state->wanted == DW_NEWEST ? newest : state->wanted;
    if (state->version >= 0 && state->version <= newest)
        return DW_OK;
    dw_error_set(err, DW_ERR_VERSION_NOT_FOUND,
                 "the table has no version %" PRId64 "; its newest is %" PRId64, state->version,
                 newest);
    return dw_error_hint(err, "Ask for a version up to %" PRId64 ".", newest);
}

/* A listing that runs beside a writer can show a commit and miss the one before it. */
static dw_code confirm_commit(search *state, int64_t version, dw_error *err)
{
    if (dw_log_find_commit(&state->listing, version))
        return DW_OK;
    dw_file_info info;
    dw_commit_key key = dw_commit_key_of(version);
    dw_code code = state->log->store->ops->stat(state->log->store, key.text, &info, err);
    return code == DW_NOT_FOUND ? dw_fail_gap(version, err) : code;
}

/* The last version of the longest compaction from `first` that the segment can hold; else `first`.
 * One that reaches past the newest commit stands for versions that no other reader sees. */
static int64_t compaction_end(const search *state, size_t *next, int64_t first)
{
    const dw_log_listing *log = &state->listing;
    int64_t newest = log->commits.count ? log->commits.items[log->commits.count - 1].version : -1;
    int64_t last = first;
    for (; *next < log->compactions.count; ++*next) {
        const dw_log_file *file = &log->compactions.items[*next];
        if (file->version > first)
            break;
        if (file->version == first && file->last_version <= state->version &&
            file->last_version <= newest)
            last = file->last_version;
    }
    return last;
}

static dw_code warn_of_compaction(dw_segment *segment, dw_span span, dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf bytes = {0};
    dw_cleanup(dw_commit_free) dw_commit actions = {0};
    dw_cleanup(dw_summary_free) dw_summary summary = {0};
    DW_TRY(dw_compaction_read(segment->log, span, &bytes, &actions, err));
    dw_summary_add_commit(&summary, &actions);
    if (actions.actions.count == 0 || summary.unreconciled)
        dw_log_warn(segment->warnings, "compaction_skipped", span.last,
                    "Delete the compaction file: other readers may trust it.",
                    "the compaction of versions %" PRId64 " to %" PRId64
                    " is %s, so their commits were read",
                    span.first, span.last,
                    summary.unreconciled ? "not reconciled" : "empty or unreadable");
    return DW_OK;
}

/* Reading a compaction is optional (PROTOCOL.md, "Log Compaction Files"), and nothing short of its
 * commits shows that it is right. So one serves only to bridge a commit that is missing. */
static dw_code plan_spans(search *state, int64_t first, dw_segment *segment, dw_error *err)
{
    size_t next = 0;
    for (int64_t warned_up_to = -1; first <= state->version; first++) {
        dw_span span = {.first = first, .last = compaction_end(state, &next, first)};
        int64_t missing = span.last;
        while (missing >= first && dw_log_find_commit(&state->listing, missing))
            missing--;
        if (span.last > first && missing >= first) {
            *dw_vector_push(&segment->spans) = span;
            first = missing; /* the commits after it are replayed on top, and have the last word */
            continue;
        }
        if (span.last > first && first > warned_up_to && state->wants_warnings) {
            DW_TRY(warn_of_compaction(segment, span, err));
            warned_up_to = span.last;
        }
        DW_TRY(confirm_commit(state, first, err));
        *dw_vector_push(&segment->spans) = (dw_span){.first = first, .last = first};
    }
    return DW_OK;
}

static void note_skip(search *state, int64_t version, const dw_error *why)
{
    bool may_be_sound = why->code == DW_UNAVAILABLE;
    dw_log_warn(&state->warnings, "checkpoint_skipped", version,
                may_be_sound
                    ? UNAVAILABLE_HINT
                    : "Delete the damaged checkpoint's files, and run `deltawarden checkpoint`.",
                "the checkpoint of version %" PRId64 " was skipped: %s", version, why->message);
    if (state->skipped)
        return;
    state->skipped = true;
    dw_error_set(&state->first_skip, DW_ERR_CHECKPOINT_UNREADABLE,
                 "the checkpoint of version %" PRId64
                 " is unreadable, and the log is not complete without it: %s",
                 version, why->message);
    dw_error_hint(&state->first_skip, "%s", may_be_sound ? UNAVAILABLE_HINT : RESTORE_HINT);
}

/* Sets *skipped if the failure was the checkpoint's own. `listed` may be NULL. */
static dw_code try_segment(search *state, const dw_listed_checkpoint *listed, bool *skipped,
                           dw_error *err)
{
    dw_cleanup(dw_findings_free) dw_findings warnings = {0};
    dw_segment segment = {.log = state->log, .version = state->version, .warnings = &warnings};
    dw_code code = plan_spans(state, listed ? listed->version + 1 : 0, &segment, err);
    if (code == DW_OK && listed) {
        code = dw_checkpoint_open(state->log, listed, &segment.checkpoint, err);
        segment.checkpoint_failed = true;
    }
    if (code == DW_OK) {
        segment.checkpoint_failed = false;
        code = state->use(state->context, &segment, err);
    }
    if (code == DW_OK && segment.spans.count == 0 &&
        !dw_log_find_commit(&state->listing, state->version))
        dw_log_warn(&warnings, "checkpoint_without_commit", state->version,
                    "Restore the commit file: Spark cannot load this version without it.",
                    "version %" PRId64 " has a checkpoint, but no commit file", state->version);
    if (code == DW_OK)
        dw_findings_append(&state->warnings, &warnings);
    if (segment.pinned)
        state->wanted = state->version;
    *skipped = listed && segment.checkpoint_failed && dw_is_fault_of_file(code);
    if (*skipped)
        note_skip(state, listed->version, err);
    dw_checkpoint_closep(&segment.checkpoint);
    free(segment.spans.items);
    return code;
}

/* Notes the checkpoints in a range of versions that lack a part. */
static void note_incomplete(search *state, int64_t above, int64_t up_to)
{
    const dw_log_listing *listing = &state->listing;
    for (size_t i = listing->checkpoint_files.count; i-- > 0;) {
        const dw_log_file *file = &listing->checkpoint_files.items[i];
        if (file->version <= above)
            break;
        if (file->version > up_to)
            continue;
        dw_error why;
        dw_error_set(&why, DW_ERR_CHECKPOINT_UNREADABLE,
                     "not all of its %" PRId64 " parts are there", file->parts);
        note_skip(state, file->version, &why);
        up_to = file->version - 1;
    }
}

/* Tries the listed checkpoints up to a version, newest first. Clears *settled if all were skipped,
 * so that the caller must try something older. */
static dw_code try_checkpoints(search *state, int64_t up_to, bool *settled, dw_error *err)
{
    *settled = true;
    int64_t untried = up_to;
    for (size_t i = state->listing.checkpoints.count; i-- > 0;) {
        const dw_listed_checkpoint *listed = &state->listing.checkpoints.items[i];
        if (listed->version > up_to)
            continue;
        note_incomplete(state, listed->version, untried);
        untried = listed->version - 1;
        bool skipped = false;
        dw_code code = try_segment(state, listed, &skipped, err);
        if (!skipped)
            return code;
    }
    note_incomplete(state, -1, untried);
    *settled = false;
    return DW_OK;
}

static dw_code try_all(search *state, dw_error *err)
{
    bool settled = false;
    DW_TRY(try_checkpoints(state, state->version, &settled, err));
    if (!settled && state->listed_from > 0) {
        int64_t up_to = state->listed_from - 1;
        DW_TRY(list_from(state, 0, err));
        DW_TRY(try_checkpoints(state, up_to, &settled, err));
    }
    return settled ? DW_OK : try_segment(state, NULL, &settled, err);
}

/* Names the likelier cause of a gap: a checkpoint after it was unreadable, or the version asked for
 * has been cleaned up. */
static dw_code explain_gap(search *state, dw_error *err)
{
    const dw_log_listing *listing = &state->listing;
    int64_t earliest = state->listed_from == 0 ? dw_log_earliest(listing) : -1;
    if (state->skipped) {
        *err = state->first_skip;
    } else if (earliest > state->version && !dw_log_find_commit(listing, 0)) {
        dw_error_set(err, DW_ERR_VERSION_NOT_FOUND, "version %" PRId64 " is no longer in the log",
                     state->version);
        dw_error_hint(err, "Ask for a version from %" PRId64 " to %" PRId64 ".", earliest,
                      listing->newest);
    }
    return err->code;
}

dw_code dw_segment_use(const dw_log *log, int64_t version, dw_segment_user use, void *context,
                       dw_findings *warnings, dw_error *err)
{
    /* Another writer's clean-up can take listed files away; a second listing shows what is left. */
    for (bool again = true;; again = false) {
        dw_cleanup(search_free) search state = {.log = log,
                                                .wanted = version,
                                                .use = use,
                                                .context = context,
                                                .wants_warnings = warnings != NULL};
        DW_TRY(list_by_pointer(&state, err));
        DW_TRY(choose_version(&state, err));
        dw_code code = try_all(&state, err);
        if (code == DW_OK && warnings)
            dw_findings_append(warnings, &state.warnings);
        if (code != DW_CORRUPT || err->row != DW_ERR_LOG_GAP)
            return code;
        if (!again)
            return explain_gap(&state, err);
        version = state.wanted;
    }
}

dw_code dw_segment_walk(dw_segment *segment, bool newest_first, dw_commit_visitor visit,
                        void *context, dw_error *err)
{
    dw_walk walk = {segment->log, newest_first, visit, context, segment->warnings};
    return dw_walk_spans(&walk, segment->spans.items, segment->spans.count, err);
}
