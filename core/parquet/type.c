#include "dw/parquet.h"
#include "value.h"

enum {
    INT32_DIGITS = 9,
    INT64_DIGITS = 18
};

dw_parquet_type dw_parquet_integer_type(int bits)
{
    if (bits < 32)
        return (dw_parquet_type){.physical = DW_PQ_INT32, .logical = DW_PQ_INTEGER, .bits = bits};
    return (dw_parquet_type){.physical = bits == 32 ? DW_PQ_INT32 : DW_PQ_INT64};
}

dw_parquet_type dw_parquet_decimal_type(int precision, int scale)
{
    dw_parquet_type type = {.logical = DW_PQ_DECIMAL, .precision = precision, .scale = scale};
    if (precision <= INT64_DIGITS) {
        type.physical = precision <= INT32_DIGITS ? DW_PQ_INT32 : DW_PQ_INT64;
        return type;
    }
    type.physical = DW_PQ_FIXED_BYTES;
    __int128 bound = dw_power_of_ten(precision);
    for (type.length = 9; type.length < 16 && bound >> (type.length * 8 - 1) != 0;)
        type.length++;
    return type;
}

dw_parquet_type dw_parquet_timestamp_type(bool is_utc)
{
    return (dw_parquet_type){.physical = DW_PQ_INT64,
                             .logical = DW_PQ_TIMESTAMP,
                             .unit = DW_PQ_MICROS,
                             .is_utc = is_utc};
}

static void put_annotation(dw_buf *out, const dw_parquet_type *type)
{
    static const char *const names[] = {
        [DW_PQ_STRING] = "string",
        [DW_PQ_ENUM] = "enum",
        [DW_PQ_JSON] = "JSON",
        [DW_PQ_BSON] = "BSON",
        [DW_PQ_UUID] = "UUID",
        [DW_PQ_FLOAT16] = "16-bit float",
        [DW_PQ_DATE] = "date",
        [DW_PQ_TIME] = "time",
        [DW_PQ_TIMESTAMP] = "timestamp",
        [DW_PQ_INTERVAL] = "interval",
        [DW_PQ_GEOMETRY] = "geometry",
        [DW_PQ_GEOGRAPHY] = "geography",
        [DW_PQ_ALWAYS_NULL] = "always null",
        [DW_PQ_LIST] = "list",
        [DW_PQ_MAP] = "map",
        [DW_PQ_VARIANT] = "variant",
        [DW_PQ_UNRECOGNISED] = "unrecognised annotation",
    };
    static const char *const units[] = {[DW_PQ_MILLIS] = "millisecond",
                                        [DW_PQ_MICROS] = "microsecond",
                                        [DW_PQ_NANOS] = "nanosecond"};
    if (type->logical == DW_PQ_INTEGER)
        dw_buf_printf(out, "%s %d-bit", type->is_unsigned ? "unsigned" : "signed", type->bits);
    else if (type->logical == DW_PQ_DECIMAL)
        dw_buf_printf(out, "decimal(%d,%d)", type->precision, type->scale);
    else if (type->unit)
        dw_buf_printf(out, "%s %s, %s", units[type->unit], names[type->logical],
                      type->is_utc ? "UTC" : "no time zone");
    else
        dw_buf_puts(out, names[type->logical]);
}

void dw_parquet_put_type(dw_buf *out, const dw_parquet_type *type)
{
    static const char *const names[] = {"BOOLEAN", "INT32",  "INT64",      "INT96",
                                        "FLOAT",   "DOUBLE", "BYTE_ARRAY", "FIXED_LEN_BYTE_ARRAY"};
    dw_buf_puts(out, names[type->physical]);
    if (type->physical == DW_PQ_FIXED_BYTES)
        dw_buf_printf(out, "[%d]", type->length);
    if (type->logical != DW_PQ_UNANNOTATED) {
        dw_buf_puts(out, " (");
        put_annotation(out, type);
        dw_buf_putc(out, ')');
    }
}
