/* Types as text. */
#include "tree.h"
#include "words.h"

#include <stdio.h>

static const char *const log_names[] = {
    [DW_TYPE_UNKNOWN] = "unknown",
    [DW_TYPE_VOID] = "void",
    [DW_TYPE_BOOLEAN] = "boolean",
    [DW_TYPE_BYTE] = "byte",
    [DW_TYPE_SHORT] = "short",
    [DW_TYPE_INTEGER] = "integer",
    [DW_TYPE_LONG] = "long",
    [DW_TYPE_DECIMAL] = "decimal",
    [DW_TYPE_FLOAT] = "float",
    [DW_TYPE_DOUBLE] = "double",
    [DW_TYPE_DATE] = "date",
    [DW_TYPE_TIMESTAMP_NTZ] = "timestamp_ntz",
    [DW_TYPE_TIMESTAMP] = "timestamp",
    [DW_TYPE_STRING] = "string",
    [DW_TYPE_BINARY] = "binary",
    [DW_TYPE_VARIANT] = "variant",
    [DW_TYPE_STRUCT] = "struct",
    [DW_TYPE_ARRAY] = "array",
    [DW_TYPE_MAP] = "map",
};

/* Where Spark's catalog has another name than the log. */
static const char *const catalog_names[DW_COUNT(log_names)] = {
    [DW_TYPE_BYTE] = "tinyint",
    [DW_TYPE_SHORT] = "smallint",
    [DW_TYPE_INTEGER] = "int",
    [DW_TYPE_LONG] = "bigint",
};

const char *dw_kind_name(dw_type_kind kind)
{
    return log_names[kind];
}

static void put_type(dw_buf *out, const dw_type *type, bool as_declared);

static void put_parts(dw_buf *out, const dw_type *type, bool as_declared)
{
    dw_buf_putc(out, '<');
    for (size_t i = 0; i < type->field_count; i++) {
        const dw_field *field = type->fields[i];
        if (i > 0)
            dw_buf_putc(out, ',');
        if (type->kind == DW_TYPE_STRUCT) {
            dw_put_identifier(out, field->name);
            dw_buf_putc(out, ':');
        }
        dw_type part = as_declared ? dw_field_declared_type(field) : field->type;
        put_type(out, &part, as_declared);
    }
    dw_buf_putc(out, '>');
}

static void put_type(dw_buf *out, const dw_type *type, bool as_declared)
{
    if (type->kind == DW_TYPE_DECIMAL)
        dw_buf_printf(out, "decimal(%d,%d)", type->precision, type->scale);
    else if (type->kind == DW_TYPE_STRING && type->length > 0)
        dw_buf_printf(out, "%s(%d)", type->padded ? "char" : "varchar", type->length);
    else if (type->kind == DW_TYPE_UNKNOWN && type->spelling)
        dw_buf_puts(out, type->spelling);
    else if (as_declared && catalog_names[type->kind])
        dw_buf_puts(out, catalog_names[type->kind]);
    else
        dw_buf_puts(out, log_names[type->kind]);
    if (dw_type_is_nested(type))
        put_parts(out, type, as_declared);
}

void dw_type_print(dw_buf *out, const dw_type *type)
{
    put_type(out, type, false);
}

void dw_put_declared_type(dw_buf *out, const dw_field *field)
{
    dw_type type = dw_field_declared_type(field);
    put_type(out, &type, true);
}

dw_type_text dw_type_name(const dw_type *type)
{
    dw_cleanup(dw_buf_free) dw_buf full = {0};
    dw_type_print(&full, type);
    const char *text = dw_buf_cstr(&full);
    dw_type_text name;
    bool fits = full.size < sizeof name.text;
    size_t size = fits ? full.size : sizeof name.text - sizeof "...";
    while (size > 0 && (text[size] & 0xc0) == 0x80)
        size--;
    snprintf(name.text, sizeof name.text, "%.*s%s", (int)size, text, fits ? "" : "...");
    return name;
}

json_t *dw_type_to_json(const dw_type *type)
{
    dw_cleanup(dw_buf_free) dw_buf text = {0};
    dw_type_print(&text, type);
    return dw_json_text(dw_buf_str(&text));
}
