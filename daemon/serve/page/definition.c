#include "serve/page/definition.h"

#include "api/markup.h"
#include "dw/delta_readers.h"
#include "dw/file_schema.h"
#include "serve/page/parts.h"

#define SHOWN_COLUMNS 40 /* besides those with type history */
#define SHOWN_CHANGED_COLUMNS 100

static bool is_partition_column(const dw_metadata *metadata, const dw_field *field)
{
    for (size_t i = 0; i < metadata->partition_count; i++)
        if (dw_partition_field(metadata, i) == field)
            return true;
    return false;
}

static void put_column(dw_buf *out, const dw_metadata *metadata, const dw_field *field)
{
    static const char *const nested[] = {"struct", "array", "map"};
    dw_cleanup(dw_arena_free) dw_arena text = {0};
    dw_put_between(out, "<li><b>", dw_field_path(field, &text), "</b>&ensp;");
    for (size_t i = 0; i < field->change_count; i++)
        dw_put_between(out, "<code class=soft>", dw_type_name(&field->changes[i].from).text,
                       "</code> &rarr; ");
    dw_put_between(out, "<code>",
                   dw_type_is_nested(&field->type) ? nested[field->type.kind - DW_TYPE_STRUCT]
                                                   : dw_type_name(&field->type).text,
                   "</code>");
    if (!field->nullable && field->role != DW_FIELD_KEY)
        dw_buf_puts(out, " <span class=soft>not null</span>");
    if (is_partition_column(metadata, field))
        dw_buf_puts(out, " <span class=soft>partition</span>");
}

void dw_put_schema_panel(dw_buf *out, const dw_metadata *metadata)
{
    size_t count = dw_schema_field_count(metadata->schema), plain = 0, changed = 0, hidden = 0;
    dw_buf_puts(out, "<div><h3>Schema</h3><ul>");
    for (size_t i = 0; i < count; i++) {
        const dw_field *field = dw_schema_field(metadata->schema, i);
        if (field->change_count > 0 ? changed++ < SHOWN_CHANGED_COLUMNS : plain++ < SHOWN_COLUMNS)
            put_column(out, metadata, field);
        else
            hidden++;
    }
    if (hidden > 0)
        dw_buf_printf(out, "<li class=soft>and %zu more; <code>deltawarden status</code> has all",
                      hidden);
    dw_buf_puts(out, "</ul></div>");
}

/* Returns whether any reader has this reading. */
static bool put_readers(dw_buf *out, const dw_demands *demands, dw_reading reading,
                        const char *opening)
{
    bool any = false;
    for (size_t i = 0; i < DW_DELTA_READER_COUNT; i++) {
        const dw_delta_reader *reader = dw_delta_reader_at(i);
        if (dw_demands_obstacle(demands, reader).reading != reading)
            continue;
        dw_put_between(out, any ? ", " : opening, reader->title, "");
        any = true;
    }
    dw_buf_puts(out, any ? ".</p>" : "");
    return any;
}

void dw_put_protocol_panel(dw_buf *out, dw_definition table, bool has_narrow_files)
{
    dw_json_auto *protocol = dw_protocol_to_json(table.protocol);
    const json_t *features = json_object_get(protocol, "writerFeatures"); /* the readers' too */
    dw_buf_printf(out, "<div><h3>Protocol</h3><p>Reader version %d, writer version %d</p><p>",
                  (int)table.protocol->reader_version, (int)table.protocol->writer_version);
    for (size_t i = 0; i < json_array_size(features); i++)
        dw_put_between(out, i ? ", <code>" : "<code>",
                       json_string_value(json_array_get(features, i)), "</code>");

    dw_cleanup(dw_demands_free) dw_demands demands =
        dw_demands_between((dw_definition){0}, table, DW_BY_NAME, has_narrow_files);
    dw_buf_puts(out, "</p><h3>Readers</h3>");
    if (!put_readers(out, &demands, DW_CANNOT_READ, "<p><b class=warning>Locked out:</b> "))
        dw_buf_puts(out, "<p>No known reader is locked out.</p>");
    put_readers(out, &demands, DW_MISREADS, "<p><b class=warning>May return wrong rows:</b> ");
    put_readers(out, &demands, DW_READING_UNKNOWN, "<p class=soft>Not known to read it: ");
    dw_buf_puts(out, "</div>");
}
