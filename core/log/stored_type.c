#include "dw/stored_type.h"

bool dw_parquet_type_for(const dw_type *type, dw_parquet_type *out)
{
    if (dw_type_is_integral(type))
        *out = dw_parquet_integer_type(8 << (type->kind - DW_TYPE_BYTE));
    else if (type->kind == DW_TYPE_DECIMAL)
        *out = dw_parquet_decimal_type(type->precision, type->scale);
    else if (type->kind == DW_TYPE_TIMESTAMP || type->kind == DW_TYPE_TIMESTAMP_NTZ)
        *out = dw_parquet_timestamp_type(type->kind == DW_TYPE_TIMESTAMP);
    else if (type->kind == DW_TYPE_DATE)
        *out = (dw_parquet_type){.physical = DW_PQ_INT32, .logical = DW_PQ_DATE};
    else if (type->kind == DW_TYPE_STRING)
        *out = (dw_parquet_type){.physical = DW_PQ_BYTE_ARRAY, .logical = DW_PQ_STRING};
    else if (type->kind == DW_TYPE_BINARY)
        *out = (dw_parquet_type){.physical = DW_PQ_BYTE_ARRAY};
    else if (type->kind == DW_TYPE_BOOLEAN)
        *out = (dw_parquet_type){.physical = DW_PQ_BOOLEAN};
    else if (dw_type_is_floating(type))
        *out =
            (dw_parquet_type){.physical = type->kind == DW_TYPE_FLOAT ? DW_PQ_FLOAT : DW_PQ_DOUBLE};
    else
        return false;
    return true;
}
