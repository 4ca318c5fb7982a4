#include "create/create.h"

#include "create/partitioning.h"
#include "dw/file_schema.h"
#include "dw/report.h"
#include "dw/text.h"
#include "engine/engine.h"
#include "schema_change.h"

#include <inttypes.h>

typedef struct {
    dw_table *table;
    const dw_create_request *request;
    dw_parquet_footer *footer; /* of the file that the table is like, or NULL */
    dw_schema *schema;
    dw_partitioning partitioning;
    dw_findings findings;
    dw_buf actions;
} creation;

static void creation_free(creation *work)
{
    dw_parquet_footer_freep(&work->footer);
    dw_schema_freep(&work->schema);
    dw_partitioning_free(&work->partitioning);
    dw_findings_free(&work->findings);
    dw_buf_free(&work->actions);
}

static dw_code read_saved_schema(dw_str saved, dw_schema **out, dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf decoded = {0};
    DW_TRY(dw_decode_saved_utf8(saved, &decoded, err));
    dw_str text = dw_trim(dw_buf_str(&decoded));
    bool is_json = text.size == 0 || dw_str_starts(text, "{") || dw_str_starts(text, "[");
    DW_TRY((is_json ? dw_schema_parse : dw_schema_parse_sql)(dw_buf_str(&decoded), out, err));
    /* A schema copied from another table describes no file here. */
    dw_type_history_remove_all(*out);
    return dw_schema_normalize_types(*out, err);
}

/* Says which columns an append of the file leaves out, and which it converts only when asked. */
static void explain_columns(creation *work)
{
    dw_report report = {.findings = &work->findings, .version = -1};
    for (size_t i = 0; i < work->footer->leaf_count; i++) {
        const dw_parquet_node *leaf = work->footer->leaves[i];
        dw_type type = dw_cast_type_of(leaf);
        dw_leaf_type stored = dw_leaf_type_of(&leaf->type);
        dw_cleanup(dw_buf_free) dw_buf path = {0};
        dw_parquet_put_path(&path, leaf);
        const char *name = dw_buf_cstr(&path);
        if (type.kind == DW_TYPE_VOID)
            dw_raise_with_hint(
                &report, DW_RULE_COLUMN_TYPE_CHOSEN, name,
                "The first file that gives it a type adds it, with `deltawarden append --evolve`.",
                "%s has no type and no values, so it is left out", name);
        else if (stored.needs_copy || leaf->type.is_unsigned || !dw_type_equal(&type, &stored.type))
            dw_raise_with_hint(&report, DW_RULE_COLUMN_TYPE_CHOSEN, name,
                               "Add such files with `deltawarden append --cast`.",
                               "Delta lacks the type of %s, so it becomes %s", name,
                               dw_type_name(&type).text);
    }
    dw_report_finish(&report);
}

/* Unlike a member, a map's value cannot wait for a type: its keys would be lost. */
static const dw_parquet_field *find_untyped_map(const dw_parquet_field *stored)
{
    if (stored->shape == DW_PQ_FIELD_MAP && dw_field_is_untyped(&stored->children[1]))
        return stored;
    const dw_parquet_field *found = NULL;
    for (size_t i = 0; !found && i < stored->child_count; i++)
        found = find_untyped_map(&stored->children[i]);
    return found;
}

/* A void column would keep DuckDB from opening the table. */
static dw_code read_file_schema(creation *work, dw_error *err)
{
    dw_cleanup(dw_arena_free) dw_arena arena = {0};
    dw_type columns;
    DW_TRY(dw_parquet_footer_read(work->request->like, &work->footer, err));
    DW_TRY(dw_file_field_type(&work->footer->root, &arena, &columns, err));
    if (dw_field_is_untyped(&work->footer->root)) {
        dw_error_set(err, DW_ERR_UNSUPPORTED_FILE_TYPE, "no column of the file has a type");
        return dw_error_hint(err, "Take a file with values, or give the columns with --schema.");
    }
    const dw_parquet_field *map = find_untyped_map(&work->footer->root);
    if (map) {
        dw_cleanup(dw_buf_free) dw_buf path = {0};
        dw_parquet_put_path(&path, map->node);
        dw_error_set(err, DW_ERR_UNSUPPORTED_FILE_TYPE, "the values of the map %s have no type",
                     dw_buf_cstr(&path));
        return dw_error_hint(err, "Take a file with values, or give the columns with --schema.");
    }
    columns = dw_type_without_void(&columns, &arena);
    explain_columns(work);
    return dw_schema_of_columns(&columns, &work->schema, err);
}

/* The folders that hold the table too say nothing of its rows. */
static dw_str below_shared_folders(const char *path, const dw_store *store)
{
    dw_str rest = dw_str_of(path ? path : ""), kept = rest;
    dw_str root = dw_str_of(store->local_path ? store->local_path : store->uri);
    while (root.size > 0 && dw_str_equal(dw_take_until(&root, '/'), dw_take_until(&rest, '/')))
        kept = rest;
    return kept.data ? kept : DW_STR("");
}

static dw_code choose_partitioning(creation *work, dw_error *err)
{
    const dw_create_request *request = work->request;
    dw_partitioning *chosen = &work->partitioning;
    dw_cleanup(dw_partitioning_free) dw_partitioning folders = {0};
    if (request->like_path)
        dw_partitioning_add_folders(&folders, dw_str_of(request->like_path));
    if (request->partition_count == 0 && work->footer)
        dw_partitioning_add_folders_of_file(
            chosen, below_shared_folders(request->like_path, dw_table_store(work->table)),
            work->footer, work->schema);
    DW_TRY(dw_partitioning_parse(chosen, request->partition_columns, request->partition_count,
                                 work->schema, err));
    /* Any other column must be in the schema already. */
    for (size_t i = 0; i < chosen->columns.count; i++) {
        const dw_partition_column *column = &chosen->columns.items[i];
        if (column->type.kind != DW_TYPE_UNKNOWN || dw_partitioning_find(&folders, column->name))
            DW_TRY(dw_partition_column_declare(column, work->schema, err));
    }
    return DW_OK;
}

/* A partition column is recorded as the schema spells it. The gate checks the rest. */
static dw_code spell_partition_column(const dw_schema *schema, const char *given, const char **out,
                                      dw_error *err)
{
    const dw_field *field = dw_type_find(dw_schema_root(schema), dw_str_of(given));
    if (!field)
        DW_TRY(dw_schema_resolve(schema, given, &field, err));
    *out = field->parent ? given : field->name;
    return DW_OK;
}

bool dw_needs_shredding(const dw_parquet_field *stored)
{
    if (stored->shape == DW_PQ_FIELD_VARIANT)
        return dw_parquet_child(stored, "typed_value") != NULL;
    for (size_t i = 0; i < stored->child_count; i++)
        if (dw_needs_shredding(&stored->children[i]))
            return true;
    return false;
}

dw_code dw_print_new_table(dw_buf *out, const dw_new_table *table, dw_error *err)
{
    size_t count = table->partitioning->columns.count;
    dw_cleanup(dw_freep) const char **names = dw_alloc(count, sizeof *names);
    for (size_t i = 0; i < count; i++)
        DW_TRY(spell_partition_column(table->schema, table->partitioning->columns.items[i].name,
                                      &names[i], err));
    dw_cleanup(dw_protocol_releasep) const dw_protocol *plain = dw_protocol_new();
    dw_cleanup(dw_protocol_releasep) const dw_protocol *typed =
        dw_protocol_for(plain, table->schema, table->has_widening);
    /* DuckDB, which shreds by default, knows the feature only under its preview name. */
    dw_cleanup(dw_protocol_releasep) const dw_protocol *shredding =
        dw_protocol_with(typed, DW_FEATURE_BIT(DW_FEATURE_VARIANT_SHREDDING_PREVIEW));
    dw_protocol_print(out, table->has_shredding ? shredding : typed);

    dw_property properties[2];
    size_t property_count = 0;
    if (table->has_widening)
        properties[property_count++] = (dw_property){DW_ENABLE_WIDENING, "true"};
    if (table->has_shredding)
        properties[property_count++] = (dw_property){DW_ENABLE_SHREDDING, "true"};
    dw_metadata_print(out, NULL,
                      &(dw_metadata_edit){.schema = table->schema,
                                          .properties = properties,
                                          .property_count = property_count,
                                          .partition_columns = names,
                                          .partition_count = count});
    return DW_OK;
}

void dw_set_partition_parameter(json_t *parameters, const char *key,
                                const dw_partitioning *partitioning)
{
    dw_json_auto *names = json_array();
    for (size_t i = 0; i < partitioning->columns.count; i++)
        json_array_append_new(names, dw_json_text(dw_str_of(partitioning->columns.items[i].name)));
    dw_set_json_parameter(parameters, key, names);
}

dw_code dw_fail_table_exists(const dw_table *table, int64_t version, dw_error *err)
{
    dw_error_set(err, DW_ERR_TABLE_EXISTS, "%s is a table already, at version %" PRId64,
                 dw_table_store(table)->uri, version);
    return dw_error_hint(err, "Choose another location, or use the table as it is.");
}

static dw_code plan_creation(void *context, const dw_snapshot *base, dw_draft *draft, dw_error *err)
{
    const creation *work = context;
    if (dw_snapshot_version(base) >= 0)
        return dw_fail_table_exists(work->table, dw_snapshot_version(base), err);
    if (work->request->allowed_files)
        DW_TRY(dw_check_no_other_files(work->table, work->request->allowed_files, err));
    dw_buf_put(&draft->actions, dw_buf_str(&work->actions));
    dw_findings_append(&draft->findings, &work->findings);
    dw_set_partition_parameter(draft->parameters, "partitionBy", &work->partitioning);
    json_object_set_new(draft->parameters, "properties",
                        json_string(work->request->enable ? DW_ENABLING_PROPERTIES : "{}"));
    return DW_OK;
}

dw_code dw_table_create(dw_table *table, const dw_call *call, const dw_create_request *request,
                        dw_outcome *out, dw_error *err)
{
    DW_TRY(dw_call_require_admin(call, "create a table", err));
    dw_cleanup(creation_free) creation work = {.table = table, .request = request};
    DW_TRY(request->like ? read_file_schema(&work, err)
                         : read_saved_schema(request->schema_json, &work.schema, err));
    DW_TRY(choose_partitioning(&work, err));
    dw_new_table made = {.schema = work.schema,
                         .partitioning = &work.partitioning,
                         .has_widening = request->enable,
                         .has_shredding = work.footer && dw_needs_shredding(&work.footer->root)};
    DW_TRY(dw_print_new_table(&work.actions, &made, err));
    dw_transaction transaction = {call, "CREATE TABLE", plan_creation, &work, .may_create = true};
    return dw_transaction_run(table, &transaction, out, err);
}
