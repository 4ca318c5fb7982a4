/* `convert`: reads all footers to choose a schema, stages the files as an append with a cast would,
 * and commits the definition and the files as version 0. */
#include "dw/folders.h"

#include "append/stage.h"
#include "create/common_schema.h"
#include "create/create.h"
#include "create/partitioning.h"
#include "dw/system.h"
#include "schema_change.h"
#include "steps.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    FOOTERS_AT_ONCE = 256
};

typedef struct {
    dw_table *table;
    const dw_monitor *monitor;
    dw_data_files listed;
    dw_append_file *files;
    dw_append_request request;
    dw_incoming incoming;
    dw_partitioning partitioning;
    dw_common_schema *common;
    bool has_shredding;
    dw_buf actions;
    int64_t added, conformed;
    dw_findings findings;
    dw_report report;
} conversion;

static void conversion_free(conversion *work)
{
    dw_incoming_free(&work->incoming);
    dw_common_schema_freep(&work->common);
    dw_partitioning_free(&work->partitioning);
    dw_data_files_free(&work->listed);
    dw_buf_free(&work->actions);
    dw_findings_free(&work->findings);
    free(work->files);
}

static dw_code check_no_table(dw_table *table, dw_error *err)
{
    dw_code code = dw_table_refresh(table, err);
    if (code != DW_OK)
        return err->row == DW_ERR_TABLE_NOT_FOUND ? DW_OK : code;
    return dw_fail_table_exists(table, dw_table_summarize(table).version, err);
}

static dw_code find_files(conversion *work, const dw_call *call, dw_error *err)
{
    dw_store *store = dw_table_store(work->table);
    DW_TRY(dw_check_is_no_partition(store, err));
    DW_TRY(dw_data_files_list(store, "", true, &work->listed, &work->findings, err));
    size_t count = work->listed.keys.count;
    if (count == 0)
        return dw_fail_no_data_files(store->uri, err);
    work->files = dw_alloc(count, sizeof *work->files);
    for (size_t i = 0; i < count; i++) {
        const char *key = work->listed.keys.items[i];
        work->files[i].path = key;
        dw_partitioning_add_folders(&work->partitioning, dw_str_of(key));
    }
    work->request = (dw_append_request){.files = work->files, .file_count = count, .cast = true};
    return dw_incoming_open(work->table, call, &work->request, &work->incoming, err);
}

static dw_code fail_no_such_folder(const dw_partitioning *found, const char *name, dw_error *err)
{
    dw_suggestion suggestion = {.word = name};
    for (size_t i = 0; i < found->columns.count; i++)
        dw_suggest(&suggestion, found->columns.items[i].name);
    dw_error_set(err, DW_ERR_UNKNOWN_COLUMN, "no file lies in a folder named %s=VALUE", name);
    if (suggestion.best)
        return dw_error_hint(err, "Did you mean %s?", suggestion.best);
    return dw_error_hint(err, "Partition columns come from the folders, since no rows are moved.");
}

static dw_code type_partition_columns(conversion *work, const dw_convert_request *request,
                                      dw_error *err)
{
    dw_cleanup(dw_partitioning_free) dw_partitioning given = {0};
    DW_TRY(dw_partitioning_parse(&given, request->partition_columns, request->partition_count, NULL,
                                 err));
    for (size_t i = 0; i < given.columns.count; i++) {
        const char *name = given.columns.items[i].name;
        dw_partition_column *column = dw_partitioning_find(&work->partitioning, name);
        if (!column)
            return fail_no_such_folder(&work->partitioning, name, err);
        column->type = given.columns.items[i].type;
    }
    dw_arena_adopt(&work->partitioning.arena, &given.arena);
    return DW_OK;
}

typedef struct {
    dw_incoming *incoming;
    size_t first;
    dw_error *faults;
} footer_batch;

static dw_code read_footer(void *context, size_t index, dw_error *err)
{
    const footer_batch *batch = context;
    dw_cleanup(dw_reader_closep) dw_reader *opened = NULL;
    return dw_incoming_load_footer(batch->incoming, &batch->incoming->files[batch->first + index],
                                   &opened, &batch->faults[index], err);
}

static dw_code note_footer(conversion *work, dw_incoming_file *file, const dw_error *fault,
                           dw_error *err)
{
    if (file->footer)
        DW_TRY(dw_common_schema_add(work->common, file->given->path, file->footer, err));
    else if (fault->code == DW_UNAVAILABLE)
        dw_raise(&work->report, DW_RULE_FILE_UNAVAILABLE, NULL, "%s: %s", file->given->path,
                 fault->message);
    else
        dw_raise_with_hint(&work->report, DW_RULE_FILE_UNREADABLE, NULL,
                           "Write the file again, or move it out of the folder.", "%s: %s",
                           file->given->path, fault->message);
    work->has_shredding |= file->footer && dw_needs_shredding(&file->footer->root);
    dw_incoming_drop_footer(&work->incoming, file);
    return DW_OK;
}

static dw_code read_footers(conversion *work, dw_error *err)
{
    dw_incoming *incoming = &work->incoming;
    dw_progress_counter counter =
        DW_PROGRESS_COUNTER(work->monitor, "reading footers", (int64_t)incoming->file_count, 0);
    dw_cleanup(dw_freep) dw_error *faults = dw_alloc(FOOTERS_AT_ONCE, sizeof *faults);
    footer_batch batch = {.incoming = incoming, .faults = faults};
    for (; batch.first < incoming->file_count; batch.first += FOOTERS_AT_ONCE) {
        size_t left = incoming->file_count - batch.first, count = dw_min(left, FOOTERS_AT_ONCE);
        DW_TRY(dw_parallel(count, incoming->store->parallelism, read_footer, &batch, err));
        for (size_t i = 0; i < count; i++)
            DW_TRY(note_footer(work, &incoming->files[batch.first + i], &faults[i], err));
        DW_TRY(dw_progress_add(&counter, (int64_t)count, 0, err));
    }
    return dw_refuse_on_error(&work->findings, err);
}

/* Begins the commit with the table's protocol and metadata. */
static dw_code define(conversion *work, dw_error *err)
{
    const dw_partitioning *partitioning = &work->partitioning;
    dw_cleanup(dw_schema_freep) dw_schema *schema = NULL;
    for (size_t i = 0; i < partitioning->columns.count; i++) {
        const dw_partition_column *column = &partitioning->columns.items[i];
        if (column->type.kind != DW_TYPE_UNKNOWN)
            dw_common_schema_declare(work->common, column->name, &column->type);
    }
    DW_TRY(dw_common_schema_finish(work->common, &schema, &work->report, err));
    DW_TRY(dw_refuse_on_error(&work->findings, err));
    for (size_t i = 0; i < partitioning->columns.count; i++)
        DW_TRY(dw_partition_column_declare(&partitioning->columns.items[i], schema, err));
    dw_new_table made = {
        .schema = schema, .partitioning = partitioning, .has_shredding = work->has_shredding};
    return dw_print_new_table(&work->actions, &made, err);
}

static dw_code stage(conversion *work, dw_error *err)
{
    dw_incoming *incoming = &work->incoming;
    dw_cleanup(dw_commit_free) dw_commit first = {0};
    DW_TRY(dw_commit_parse(dw_buf_str(&work->actions), DW_LENIENT, &first, err));
    dw_definition definition = {0};
    dw_definition_keep(&definition,
                       (dw_definition){.metadata = first.metadata, .protocol = first.protocol});
    dw_progress_counter counter =
        DW_PROGRESS_COUNTER(work->monitor, "converting", (int64_t)incoming->file_count, 0);
    incoming->progress = &counter;
    dw_stage(incoming, definition);
    incoming->progress = NULL;
    if (incoming->failure.code != DW_OK) {
        *err = incoming->failure;
        return err->code;
    }
    for (size_t i = 0; i < incoming->file_count; i++) {
        dw_incoming_file *file = &incoming->files[i];
        if (file->findings.list.count > 0)
            dw_report_merge(&work->report, &file->report);
        work->added += file->line.size > 0;
        work->conformed += file->is_transcoded;
        dw_buf_put(&work->actions, dw_buf_str(&file->line));
        dw_buf_free(&file->line);
    }
    return dw_refuse_on_error(&work->findings, err);
}

static dw_code plan_conversion(void *context, const dw_snapshot *base, dw_draft *draft,
                               dw_error *err)
{
    conversion *work = context;
    if (dw_snapshot_version(base) >= 0)
        return dw_fail_table_exists(work->table, dw_snapshot_version(base), err);
    /* The draft takes the actions over, since a lost race leaves nothing to try again. */
    draft->actions = work->actions;
    work->actions = (dw_buf){0};
    draft->files_checked = true;
    dw_set_partition_parameter(draft->parameters, "partitionedBy", &work->partitioning);
    json_object_set_new(draft->parameters, "numFiles", json_sprintf("%" PRId64, work->added));
    json_object_set_new(draft->parameters, "sourceFormat", json_string("parquet"));
    return DW_OK;
}

static dw_code convert(conversion *work, const dw_call *call, const dw_convert_request *request,
                       dw_outcome *out, dw_error *err)
{
    DW_TRY(find_files(work, call, err));
    DW_TRY(type_partition_columns(work, request, err));
    DW_TRY(read_footers(work, err));
    DW_TRY(define(work, err));
    DW_TRY(stage(work, err));
    dw_transaction transaction = {.call = call,
                                  .operation = "CONVERT",
                                  .plan = plan_conversion,
                                  .context = work,
                                  .may_create = true};
    DW_TRY(dw_transaction_run(work->table, &transaction, out, err));
    out->added_files = DW_FIGURE(work->added);
    out->conformed_files = DW_FIGURE(work->conformed);
    return DW_OK;
}

dw_code dw_table_convert(dw_table *table, const dw_call *call, const dw_convert_request *request,
                         const dw_monitor *monitor, dw_outcome *out, dw_error *err)
{
    DW_TRY(dw_call_require_admin(call, "create a table", err));
    DW_TRY(check_no_table(table, err));
    dw_cleanup(conversion_free)
        conversion work = {.table = table, .monitor = monitor, .common = dw_common_schema_new()};
    work.report = (dw_report){.findings = &work.findings, .version = -1};
    dw_code code = convert(&work, call, request, out, err);
    for (size_t i = 0; code != DW_OK && code != DW_UNKNOWN && i < work.incoming.file_count; i++)
        dw_incoming_discard_copy(&work.incoming, &work.incoming.files[i]);
    dw_report_finish(&work.report);
    dw_findings_append(&out->findings, &work.findings);
    return code;
}
