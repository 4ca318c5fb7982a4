/* Writes a `schemaString`. */
#include "dw/text.h"
#include "tree.h"

#include <math.h>
#include <stdlib.h>

/* A key of an object whose value comes from the tree. */
typedef struct {
    const char *key;
    void (*put)(dw_buf *out, const void *subject);
    const void *subject;
    bool done;
} slot;

static void put_type(dw_buf *out, const void *subject);

/* Writes `layout` with its slots filled in, and then the slots that it lacks. */
static void put_object(dw_buf *out, dw_str layout, slot *slots, size_t count)
{
    dw_scan scan = dw_scan_begin(layout);
    const char *copied = layout.data;
    dw_str key;
    for (dw_scan_object(&scan); dw_scan_member(&scan, &key);) {
        dw_str value = dw_scan_skip(&scan);
        for (slot *each = slots; each < slots + count; each++) {
            if (!dw_str_is(key, each->key))
                continue;
            dw_buf_append(out, copied, (size_t)(value.data - copied));
            each->put(out, each->subject);
            each->done = true;
            copied = scan.at;
        }
    }
    dw_buf_append(out, copied, (size_t)(scan.at - 1 - copied));
    for (slot *each = slots; each < slots + count; each++) {
        if (each->done)
            continue;
        dw_buf_printf(out, ",\"%s\":", each->key);
        each->put(out, each->subject);
    }
    dw_buf_putc(out, '}');
}

static void put_bool(dw_buf *out, const void *subject)
{
    dw_buf_puts(out, *(const bool *)subject ? "true" : "false");
}

static bool declares_length(const dw_field *field)
{
    for (size_t i = 0; i < field->type.field_count; i++)
        if (declares_length(field->type.fields[i]))
            return true;
    return dw_node_of(field)->declared_length > 0;
}

static void put_metadata(dw_buf *out, const void *subject)
{
    const dw_field *member = subject;
    if (!dw_node_of(member)->annotation_outdated) {
        dw_buf_put(out, member->metadata);
        return;
    }
    dw_cleanup(dw_buf_free) dw_buf declared = {0};
    dw_cleanup(dw_buf_free) dw_buf quoted = {0};
    if (declares_length(member)) {
        dw_put_declared_type(&declared, member);
        dw_json_quote(&quoted, dw_buf_str(&declared));
    }
    dw_json_with_member(out, member->metadata, DW_DECLARED_TYPE_KEY,
                        (dw_str){quoted.data, quoted.size});
}

static void put_member(dw_buf *out, const dw_field *member)
{
    dw_cleanup(dw_buf_free) dw_buf fresh = {0};
    dw_str layout = dw_node_of(member)->layout;
    if (!layout.data) {
        dw_buf_puts(&fresh, "{\"name\":");
        dw_json_quote(&fresh, dw_str_of(member->name));
        dw_buf_putc(&fresh, '}');
        layout = dw_buf_str(&fresh);
    }
    slot slots[] = {{"type", put_type, &member->type},
                    {"nullable", put_bool, &member->nullable},
                    {"metadata", put_metadata, member}};
    put_object(out, layout, slots, DW_COUNT(slots));
}

static void put_members(dw_buf *out, const void *subject)
{
    const dw_type *structure = subject;
    dw_buf_putc(out, '[');
    for (size_t i = 0; i < structure->field_count; i++) {
        if (i > 0)
            dw_buf_putc(out, ',');
        put_member(out, structure->fields[i]);
    }
    dw_buf_putc(out, ']');
}

static dw_str layout_or(const dw_type *type, const char *fresh)
{
    return type->details->layout.data ? type->details->layout : dw_str_of(fresh);
}

static void put_type(dw_buf *out, const void *subject)
{
    const dw_type *type = subject;
    const dw_field *const *fields = type->fields;
    if (type->kind == DW_TYPE_STRUCT) {
        slot slots[] = {{"fields", put_members, type}};
        put_object(out, layout_or(type, "{\"type\":\"struct\"}"), slots, DW_COUNT(slots));
    } else if (type->kind == DW_TYPE_ARRAY) {
        slot slots[] = {{"elementType", put_type, &fields[0]->type},
                        {"containsNull", put_bool, &fields[0]->nullable}};
        put_object(out, layout_or(type, "{\"type\":\"array\"}"), slots, DW_COUNT(slots));
    } else if (type->kind == DW_TYPE_MAP) {
        slot slots[] = {{"keyType", put_type, &fields[0]->type},
                        {"valueType", put_type, &fields[1]->type},
                        {"valueContainsNull", put_bool, &fields[1]->nullable}};
        put_object(out, layout_or(type, "{\"type\":\"map\"}"), slots, DW_COUNT(slots));
    } else if (type->details) {
        dw_buf_put(out, type->details->layout);
    } else if (type->spelling) {
        dw_json_quote(out, dw_str_of(type->spelling));
    } else {
        dw_json_quote(out, dw_str_of(dw_type_name(type).text));
    }
}

void dw_schema_print(dw_buf *out, const dw_schema *schema)
{
    put_type(out, &schema->root);
}

static json_t *number_to_json(dw_str text, dw_arena *scratch)
{
    int64_t integer = 0;
    if (dw_parse_int(text, &integer))
        return json_integer(integer);
    double real = strtod(dw_arena_copy(scratch, text), NULL);
    return isfinite(real) ? json_real(real) : dw_json_text(text);
}

/* json_loadb() would fail the whole schema for one huge number or half a surrogate pair. */
static json_t *value_to_json(dw_scan *scan, dw_arena *scratch)
{
    json_t *json = NULL;
    dw_str key;
    switch (dw_scan_peek(scan)) {
    case DW_JSON_OBJECT:
        json = json_object();
        for (dw_scan_object(scan); dw_scan_entry(scan, scratch, &key);)
            json_object_setn_new(json, key.data, key.size, value_to_json(scan, scratch));
        return json;
    case DW_JSON_ARRAY:
        json = json_array();
        for (dw_scan_array(scan); dw_scan_element(scan);)
            json_array_append_new(json, value_to_json(scan, scratch));
        return json;
    case DW_JSON_STRING:
        return dw_json_text(dw_scan_string(scan, scratch));
    case DW_JSON_NUMBER:
        return number_to_json(dw_scan_skip(scan), scratch);
    case DW_JSON_BOOL:
        return json_boolean(dw_scan_bool(scan));
    default:
        dw_scan_skip(scan);
        return json_null();
    }
}

json_t *dw_schema_to_json(const dw_schema *schema)
{
    dw_cleanup(dw_buf_free) dw_buf text = {0};
    dw_cleanup(dw_arena_free) dw_arena scratch = {0};
    dw_schema_print(&text, schema);
    dw_scan scan = dw_scan_begin(dw_buf_str(&text));
    return value_to_json(&scan, &scratch);
}
