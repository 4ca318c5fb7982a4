#include "append/stage.h"

#include "append/evolve.h"
#include "conform/conform.h"
#include "dw/gate.h"
#include "dw/system.h"
#include "schema_change.h"

#include <stdlib.h>

enum {
    SYNCS_AT_ONCE = 16 /* a sync waits for the disk, not for a core */
};

typedef struct {
    dw_incoming *incoming;
    dw_add_target target; /* the table as the commit will leave it; holds its references */
    bool *retyped;        /* by field index: the evolution chose its type. NULL if there is none */
    bool has_identity;
} staging;

static void staging_free(staging *work)
{
    dw_definition_free(&work->target.table);
    free(work->retyped);
}

static dw_code adopt_evolution(staging *work, dw_error *err)
{
    const dw_definition *definition = &work->incoming->definition;
    dw_cleanup(dw_schema_freep) dw_schema *schema = dw_schema_copy(work->incoming->evolved);
    dw_type_history_complete(schema, definition->metadata->schema, DW_BY_NAME, -1);
    dw_metadata_releasep(&work->target.table.metadata);
    DW_TRY(
        dw_metadata_with_schema(definition->metadata, schema, &work->target.table.metadata, err));
    /* If the table cannot take these features, the gate says so once, of the whole commit. */
    dw_protocol_releasep(&work->target.table.protocol);
    work->target.table.protocol = dw_protocol_for(definition->protocol, schema, true);

    const dw_schema *after = work->target.table.metadata->schema;
    dw_cleanup(dw_diff_free) dw_diff diff =
        dw_schema_diff(definition->metadata->schema, after, DW_BY_NAME);
    work->retyped = dw_alloc(dw_schema_field_count(after), sizeof *work->retyped);
    for (size_t i = 0; i < dw_schema_field_count(after); i++)
        work->retyped[i] = !diff.before[i] ||
                           !dw_type_equal(&diff.before[i]->type, &dw_schema_field(after, i)->type);
    return DW_OK;
}

/* One file while it is staged. */
typedef struct {
    dw_incoming_file *file;
    dw_reader *opened, *reader; /* of the job's own file, as for dw_incoming_read() */
    dw_partition partition;
    dw_conform_rules rules;
    dw_conform_plan plan;
    dw_conformed copy;
} staged_file;

static void staged_file_free(staged_file *staged)
{
    dw_conformed_free(&staged->copy);
    dw_conform_plan_free(&staged->plan);
    dw_partition_free(&staged->partition);
    dw_reader_closep(&staged->opened);
}

static void name_copy(staged_file *staged)
{
    dw_buf key = {0};
    dw_buf_put(&key, dw_buf_str(&staged->partition.folders));
    dw_put_copy_name(&key, staged->file->key, &staged->file->stamp);
    staged->file->copy_key = dw_buf_cstr(&key);
}

static dw_code plan_copy(const staging *work, staged_file *staged, dw_report *report, dw_error *err)
{
    const dw_append_request *request = work->incoming->request;
    const dw_incoming_file *file = staged->file;
    dw_conform_types widening = request->upcast ? DW_TYPES_UPCAST : DW_TYPES_KEPT;
    staged->rules = (dw_conform_rules){.table = work->target.table,
                                       .types = request->cast ? DW_TYPES_CAST : widening,
                                       .name = file->path ? file->path : file->given->path,
                                       .path = file->path,
                                       .retyped = work->retyped,
                                       .untyped_columns_wait = true};
    return dw_conform_plan_make(&staged->rules, staged->reader, file->footer, &staged->plan, report,
                                err);
}

static dw_code write_copy(const staging *work, staged_file *staged, dw_error *err)
{
    dw_incoming *incoming = work->incoming;
    dw_incoming_file *file = staged->file;
    const dw_conform_plan *plan = &staged->plan;
    if (file->path)
        DW_TRY(dw_stamp_read(staged->reader, &file->stamp, err));
    name_copy(staged);
    dw_code code =
        dw_conform_write(&staged->plan, incoming->store,
                         incoming->call->dry_run ? NULL : file->copy_key, &staged->copy, err);
    /* A file that fits the table, and that we cannot copy, goes in as it is. The gate says who
     * cannot read it. */
    if (!plan->must_change && (code == DW_UNSUPPORTED || code == DW_TOO_LARGE)) {
        dw_incoming_discard_copy(incoming, file);
        return DW_OK;
    }
    DW_TRY(code);
    file->is_transcoded = true;
    file->has_new_types = plan->must_change && plan->changes.count > 0;
    file->is_upcast = plan->widens_types;
    file->is_conformed = !plan->widens_types || plan->flaws.count > 0 || plan->is_unmapped;
    return DW_OK;
}

static void put_statistics(dw_buf *out, const dw_definition *table, const dw_parquet_footer *footer,
                           const dw_measures *measures)
{
    dw_cleanup(dw_file_match_free) dw_file_match match =
        dw_match_file(footer, table->metadata, table->protocol);
    dw_stats_options options = {.table = *table, .measures = measures};
    dw_stats_from_footer(out, footer, &match, &options);
    dw_stats_close_gaps(out, footer, &match, &options);
}

/* Findings name the file as the caller did, even if the commit will name a copy. */
static dw_file_action begin_add(const dw_incoming_file *file, const dw_partition *partition)
{
    dw_file_action add = DW_FILE_ACTION_EMPTY;
    add.path = dw_str_of(file->path ? file->path : file->given->path);
    add.partition_values = dw_buf_str(&partition->json);
    add.data_change = true;
    return add;
}

/* Reads the job's own file: a copy has the same values, and a dry run has no copy. */
static dw_code check_values(const staging *work, const staged_file *staged, dw_report *report,
                            dw_error *err)
{
    const dw_file_action add = begin_add(staged->file, &staged->partition);
    const dw_evidence evidence = {.footer = staged->file->footer, .is_source = true};
    dw_cleanup(dw_value_checks_freep) dw_value_checks *checks =
        dw_value_checks_new(&work->target, &add, &evidence, report);
    return checks ? dw_value_checks_run(checks, staged->reader, err) : DW_OK;
}

/* Only a copy is sure to have the column as integers, under the table's name. */
static dw_code find_reaches(const staging *work, staged_file *staged, dw_error *err)
{
    dw_incoming_file *file = staged->file;
    const dw_definition *table = &work->target.table;
    dw_store *store = work->incoming->store;
    dw_cleanup(dw_reader_closep) dw_reader *copy = NULL;
    if (!work->has_identity || (file->is_transcoded && work->incoming->call->dry_run))
        return DW_OK;
    if (file->is_transcoded)
        DW_TRY(store->ops->open(store, file->copy_key, staged->copy.info.size, &copy, err));
    return dw_find_identity_reaches(copy ? copy : staged->reader,
                                    copy ? staged->copy.footer : file->footer, table,
                                    &file->reaches, err);
}

static void describe(const staging *work, const staged_file *staged, const dw_error *fault,
                     dw_report *report)
{
    dw_incoming_file *file = staged->file;
    const dw_parquet_footer *footer = file->is_transcoded ? staged->copy.footer : file->footer;
    dw_cleanup(dw_buf_free) dw_buf stats = {0}, copy_path = {0}, tags = {0};
    dw_file_action add = begin_add(file, &staged->partition);
    add.size = file->is_transcoded ? staged->copy.info.size : file->info.size;
    add.timestamp_ms = file->copy_key ? dw_now_ms() : file->info.modified_ms;
    if (footer) {
        put_statistics(&stats, &work->target.table, footer,
                       file->is_transcoded ? &staged->copy.measures : &staged->plan.measures);
        dw_file_set_stats(&add, dw_buf_str(&stats));
    }
    dw_evidence evidence = {.footer = footer,
                            .failure = footer ? NULL : fault,
                            .has_raw_name = !file->path || file->is_transcoded};
    file->is_narrower = dw_gate_check_add(&work->target, &add, &evidence, report);
    if (file->copy_key) {
        dw_path_from_key(&copy_path, dw_str_of(file->copy_key));
        add.path = dw_buf_str(&copy_path);
    }
    if (file->is_transcoded && file->path) {
        dw_buf_puts(&tags, "{\"" DW_SOURCE_TAG "\":");
        dw_json_quote(&tags, dw_str_of(file->path));
        dw_buf_putc(&tags, '}');
        add.tags = dw_buf_str(&tags);
    }
    if (file->is_transcoded && !dw_findings_first_error(&file->findings))
        dw_conform_explain(&staged->plan, report);
    dw_print_add(&file->line, &add);
}

static dw_code prepare(const staging *work, staged_file *staged, dw_report *report, dw_error *err)
{
    DW_TRY(dw_incoming_read(work->incoming, staged->file, &staged->opened, &staged->reader, err));
    DW_TRY(check_values(work, staged, report, err));
    DW_TRY(plan_copy(work, staged, report, err));
    if (staged->plan.needs_copy)
        DW_TRY(write_copy(work, staged, err));
    return find_reaches(work, staged, err);
}

/* Turns what is wrong with this one file into a finding, and passes any other failure on. */
static dw_code report_failure(const staged_file *staged, dw_report *report, const dw_error *failure)
{
    const char *name = staged->file->given->path;
    const dw_file_column *column = dw_conform_refused_column(&staged->plan);
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    dw_rule rule = staged->plan.widens_types ? DW_RULE_UPCAST_FAILED : DW_RULE_FILE_UNREADABLE;
    if (failure->code == DW_UNAVAILABLE)
        rule = DW_RULE_FILE_UNAVAILABLE;
    else if (failure->code == DW_REFUSED)
        rule = DW_RULE_VALUE_NOT_CONVERTIBLE;
    else if (failure->code != DW_UNSUPPORTED && failure->code != DW_CORRUPT)
        return failure->code;
    const char *path = column ? dw_file_column_path(column, &arena) : NULL;
    const char *hint = column ? "A value converts only if it converts back unchanged. Correct it, "
                                "or give the column a type that holds it."
                              : NULL;
    dw_raise_with_hint(report, rule, path, hint, "%s: %s", name, failure->message);
    return DW_OK;
}

static dw_code check_file(const staging *work, dw_incoming_file *file, dw_report *report,
                          dw_error *err)
{
    dw_cleanup(staged_file_free) staged_file staged = {.file = file};
    dw_error fault;
    DW_TRY(dw_incoming_load_footer(work->incoming, file, &staged.opened, &fault, err));
    if (file->footer && file->footer->row_count == 0)
        return DW_OK;
    const char *path = file->key ? file->key : file->given->path;
    staged.partition = dw_partition_of(&work->target.table, path, file->given->partition, report);
    if (file->footer)
        dw_check_folder_columns(work->target.table.metadata, path, file->footer, report);
    if (file->footer && prepare(work, &staged, report, err) != DW_OK)
        return report_failure(&staged, report, err);
    if (staged.plan.is_refused)
        return DW_OK;
    if (file->given->source && !file->is_transcoded)
        name_copy(&staged);
    describe(work, &staged, &fault, report);
    return DW_OK;
}

static dw_code stage_file(void *context, size_t index, dw_error *err)
{
    const staging *work = context;
    dw_incoming_file *file = &work->incoming->files[index];
    if (file->repeated)
        return DW_OK;
    if (file->left_out)
        return dw_stamp_take(work->incoming->store, file->key, &file->stamp, err);
    file->report = (dw_report){.findings = &file->findings, .version = -1};
    dw_code code = check_file(work, file, &file->report, err);
    dw_parquet_footer_freep(&file->footer);
    DW_TRY(code);
    return work->incoming->progress ? dw_progress_add(work->incoming->progress, 1, 0, err) : DW_OK;
}

static bool needs_securing(const dw_incoming_file *file)
{
    return !file->left_out && !file->is_transcoded && file->line.size > 0 &&
           !dw_findings_first_error(&file->findings);
}

/* A job's own file may still be only in memory, and a commit must not outlive its rows. */
static dw_code secure_file(void *context, size_t index, dw_error *err)
{
    const dw_incoming *incoming = context;
    const dw_incoming_file *file = &incoming->files[index];
    if (!needs_securing(file))
        return DW_OK;
    if (file->given->source)
        return dw_store_copy_file(incoming->store, file->copy_key, file->given->source, err);
    return incoming->store->ops->make_durable(incoming->store, file->key, err);
}

static bool try_secure_all(const dw_incoming *incoming)
{
    dw_store *store = incoming->store;
    if (!store->ops->try_make_all_durable)
        return false;
    dw_cleanup(dw_freep) const char **keys = dw_alloc(incoming->file_count, sizeof *keys);
    size_t count = 0;
    for (size_t i = 0; i < incoming->file_count; i++) {
        const dw_incoming_file *file = &incoming->files[i];
        if (file->given->source)
            return false;
        if (needs_securing(file))
            keys[count++] = file->key;
    }
    return store->ops->try_make_all_durable(store, keys, count);
}

/* Copying is skipped for a request that is sure to be refused. A file in the table may yet prove
 * to be a duplicate, whose findings do not count. */
static bool is_refused(const dw_incoming *incoming)
{
    for (size_t i = 0; i < incoming->file_count; i++)
        if (!incoming->files[i].key && dw_findings_first_error(&incoming->files[i].findings))
            return true;
    return dw_findings_first_error(&incoming->findings) != NULL;
}

static dw_code stage_all(dw_incoming *incoming, dw_error *err)
{
    const dw_definition *definition = &incoming->definition;
    dw_cleanup(staging_free) staging work = {
        .incoming = incoming,
        .target = {.mode = DW_GATE_COMPLETED,
                   .constraints_enforced = incoming->call->constraints_enforced,
                   .removes_no_file = true,
                   .is_append = true,
                   .readers = incoming->policy.readers},
        .has_identity = dw_has_identity_column(definition),
    };
    dw_definition_keep(&work.target.table, *definition);
    if (incoming->request->evolve)
        DW_TRY(dw_evolve(incoming, err));
    if (incoming->evolved)
        DW_TRY(adopt_evolution(&work, err));
    size_t threads = incoming->store->parallelism;
    DW_TRY(dw_parallel(incoming->file_count, threads, stage_file, &work, err));
    if (incoming->call->dry_run || is_refused(incoming) || try_secure_all(incoming))
        return DW_OK;
    return dw_parallel(incoming->file_count, SYNCS_AT_ONCE, secure_file, incoming, err);
}

void dw_stage(dw_incoming *incoming, dw_definition definition)
{
    incoming->definition = definition;
    incoming->failure.code = stage_all(incoming, &incoming->failure);
}
