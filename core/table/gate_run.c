/* Feeds the gate what it asks for about one commit. */
#include "evidence.h"

#define UUID_DIGITS 20 /* in Z85 */

typedef struct {
    dw_store *store;
    const dw_gate_input *input;
    dw_add_rules rules;
    bool sync;
    int64_t *added_rows, *removed_rows;
    const dw_survey *survey;
} run;

/* Z85 spells four bytes as five digits. */
static bool decode_uuid(const char *text, uint32_t words[4])
{
    static const char digits[85] =
        "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#";

    for (size_t i = 0; i < UUID_DIGITS; i++) {
        const char *digit = memchr(digits, text[i], sizeof digits);
        if (!digit)
            return false;
        words[i / 5] = words[i / 5] * 85 + (uint32_t)(digit - digits);
    }
    return true;
}

static bool vector_key(dw_store *store, const dw_deletion_vector *vector, dw_buf *key)
{
    dw_str location = vector->location;
    uint32_t uuid[4] = {0};

    if (vector->storage_type == 'p')
        return dw_path_to_key(store, location, key);
    if (location.size < UUID_DIGITS ||
        !decode_uuid(location.data + location.size - UUID_DIGITS, uuid))
        return false;
    dw_buf_append(key, location.data, location.size - UUID_DIGITS);
    dw_buf_printf(key, "%sdeletion_vector_%08x-%04x-%04x-%04x-%04x%08x.bin",
                  key->size > 0 ? "/" : "", uuid[0], uuid[1] >> 16, uuid[1] & 0xFFFF, uuid[2] >> 16,
                  uuid[2] & 0xFFFF, uuid[3]);
    return true;
}

dw_code dw_check_vector_file(dw_store *store, const dw_file_action *add, bool make_durable,
                             dw_report *report, dw_error *err)
{
    const dw_deletion_vector *vector = add->vector;
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    dw_file_info info = {0};

    if (!vector || (vector->storage_type != 'u' && vector->storage_type != 'p'))
        return DW_OK;
    if (!vector_key(store, vector, &key)) {
        if (vector->storage_type == 'u')
            dw_raise(report, DW_RULE_INVALID_DELETION_VECTOR, NULL,
                     "%.*s: the location of its deletion vector does not end in a UUID",
                     DW_STR_ARG(add->path));
        else
            dw_raise(report, DW_RULE_FILE_UNCHECKED, NULL,
                     "%.*s: its deletion vector lies outside the table", DW_STR_ARG(add->path));
        return DW_OK;
    }

    dw_code code = store->ops->stat(store, dw_buf_cstr(&key), &info, err);
    if (code != DW_OK && code != DW_NOT_FOUND && code != DW_INVALID)
        return code;
    if (code == DW_OK && vector->size <= info.size - (vector->offset > 0 ? vector->offset : 0))
        return make_durable ? store->ops->make_durable(store, dw_buf_cstr(&key), err) : DW_OK;
    dw_raise(report, DW_RULE_FILE_MISSING, NULL,
             "%.*s: its deletion vector %s is missing or cut short", DW_STR_ARG(add->path),
             dw_buf_cstr(&key));
    return DW_OK;
}

static bool holds_live_rows(const run *r, const dw_file_action *add)
{
    dw_file_action live;
    return dw_snapshot_find_file(r->input->before, add->path, &live) &&
           !dw_gate_is_overwritten(add, &live);
}

static dw_code judge_add(void *context, size_t index, dw_report *report, dw_error *err)
{
    const run *r = context;
    const dw_file_action *add = &r->input->commit->adds.items[index];
    bool was_live = holds_live_rows(r, add);
    dw_cleanup(dw_probe_free) dw_probe probe = {0};

    DW_TRY(dw_probe_file(r->store, add, r->sync && !was_live, &probe, err));
    r->added_rows[index] = probe.footer ? probe.footer->row_count : -1;
    dw_evidence evidence = dw_probe_evidence(&probe);
    evidence.was_live = was_live;
    dw_gate_check_add(&r->rules, add, &evidence, report);
    return dw_check_vector_file(r->store, add, r->sync, report, err);
}

static dw_code judge_change_file(void *context, size_t index, dw_report *report, dw_error *err)
{
    const run *r = context;
    const dw_file_action *cdc = &r->input->commit->cdcs.items[index];
    dw_cleanup(dw_probe_free) dw_probe probe = {0};

    DW_TRY(dw_probe_file(r->store, cdc, r->sync, &probe, err));
    const dw_evidence evidence = dw_probe_evidence(&probe);
    dw_gate_check_change_file(&r->rules, cdc, &evidence, report);
    return DW_OK;
}

/* Only a commit that claims to change no data is held to the rows that it removes. */
static dw_code count_removed_rows(void *context, size_t index, dw_report *report, dw_error *err)
{
    const run *r = context;
    const dw_file_action *remove = &r->input->commit->removes.items[index];
    dw_cleanup(dw_probe_free) dw_probe probe = {0};

    (void)report;
    if (!remove->data_change && dw_snapshot_has_file(r->input->before, remove))
        DW_TRY(dw_probe_file(r->store, remove, false, &probe, err));
    r->removed_rows[index] = probe.footer ? probe.footer->row_count : -1;
    return DW_OK;
}

static dw_code judge_by_footers(run *r, dw_report *report, dw_error *err)
{
    const dw_commit *commit = r->input->commit;

    DW_TRY(dw_judge_each(r->store, commit->adds.count, judge_add, r, report, err));
    DW_TRY(dw_judge_each(r->store, commit->cdcs.count, judge_change_file, r, report, err));
    return dw_judge_each(r->store, commit->removes.count, count_removed_rows, r, report, err);
}

static void judge_by_log(const run *r, dw_report *report)
{
    for (size_t i = 0; i < r->input->commit->adds.count; i++) {
        const dw_file_action *add = &r->input->commit->adds.items[i];
        const dw_evidence evidence = {.was_live = holds_live_rows(r, add)};
        dw_gate_check_add(&r->rules, add, &evidence, report);
    }
}

static dw_code survey_file(void *context, const dw_file_action *file, dw_report *report,
                           dw_error *err)
{
    const run *r = context;
    dw_cleanup(dw_probe_free) dw_probe probe = {0};

    if (!dw_survey_covers(r->survey, file))
        return DW_OK;
    if (dw_survey_needs_footers(r->survey))
        DW_TRY(dw_probe_file(r->store, file, false, &probe, err));
    const dw_evidence evidence = dw_probe_evidence(&probe);
    dw_survey_file(r->survey, file, &evidence, report);
    return DW_OK;
}

static dw_code survey_live_files(run r, dw_report *report, dw_error *err)
{
    dw_cleanup(dw_survey_freep) dw_survey *survey = dw_survey_new(r.input);

    r.survey = survey;
    if (!survey)
        return DW_OK;
    return dw_judge_live_files(r.store, r.input->before, dw_survey_needs_stats(survey), survey_file,
                               &r, report, err);
}

dw_code dw_gate_run(dw_store *store, const dw_gate_input *input, unsigned options, dw_findings *out,
                    dw_error *err)
{
    const dw_commit *commit = input->commit;
    dw_cleanup(dw_findings_free) dw_findings on_files = {0};
    dw_cleanup(dw_freep) int64_t *rows = NULL;
    dw_report report = dw_gate_report(input, out), file_report = dw_gate_report(input, &on_files);
    dw_gate_input counted = *input;
    run r = {.store = store,
             .input = input,
             .rules = dw_gate_add_rules(input),
             .sync = options & DW_SYNC_FILES};

    if (!(options & (DW_SKIP_ADDS | DW_SKIP_FOOTERS))) {
        rows = dw_alloc(commit->adds.count + commit->removes.count + 1, sizeof *rows);
        counted.added_rows = r.added_rows = rows;
        counted.removed_rows = r.removed_rows = rows + commit->adds.count;
        DW_TRY(judge_by_footers(&r, &file_report, err));
    } else if (!(options & DW_SKIP_ADDS)) {
        judge_by_log(&r, &file_report);
    }
    /* The log's findings go first: a fault of the schema explains those of its files. */
    dw_gate_check_log(&counted, &report);
    dw_report_merge(&report, &file_report);
    if (!(options & DW_SKIP_SURVEY))
        DW_TRY(survey_live_files(r, &report, err));
    dw_report_finish(&report);
    return DW_OK;
}
