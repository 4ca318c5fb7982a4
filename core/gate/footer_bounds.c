/* A footer's bounds as values of the table's types. */
#include "logged_stats.h"

#define MICROS_AT_1900 (-2208988800000000LL)

static bool timestamp_value(const dw_parquet_footer *footer, const dw_parquet_type *type,
                            dw_int128 stored, int64_t *out)
{
    dw_int128 micros = type->unit == DW_PQ_MILLIS ? stored * DW_MICROS_PER_MILLI : stored;
    *out = (int64_t)micros;
    /* Rebasing an old timestamp needs its writer's time zone rules. */
    return micros == *out && (micros >= MICROS_AT_1900 || !dw_parquet_has_legacy_calendar(footer));
}

static bool stored_value(const dw_parquet_footer *footer, const dw_file_column *column,
                         const dw_parquet_value *stored, dw_value *out)
{
    const dw_type *type = &column->file_type;

    *out = (dw_value){.kind = type->kind, .scale = type->scale};
    if (dw_type_is_integral(type) || type->kind == DW_TYPE_BOOLEAN) {
        out->integer = (int64_t)stored->integer;
    } else if (dw_type_is_floating(type)) {
        out->real = stored->real;
    } else if (type->kind == DW_TYPE_DECIMAL) {
        out->unscaled = stored->integer;
    } else if (type->kind == DW_TYPE_STRING) {
        out->text = stored->bytes;
    } else if (type->kind == DW_TYPE_DATE) {
        out->integer = (int64_t)stored->integer;
        if (dw_parquet_has_legacy_calendar(footer))
            out->integer = dw_parquet_rebase_days(out->integer);
    } else if (type->kind == DW_TYPE_TIMESTAMP || type->kind == DW_TYPE_TIMESTAMP_NTZ) {
        out->kind = column->field->type.kind; /* INT96 serves for either */
        return timestamp_value(footer, &column->stored->node->type, stored->integer, &out->integer);
    } else {
        return false;
    }
    return true;
}

bool dw_footer_bound(const dw_parquet_footer *footer, const dw_file_column *column,
                     const dw_parquet_stats *stats, dw_stat which, dw_value *out)
{
    bool is_min = which == DW_STAT_MIN;

    if (!(is_min ? stats->has_min : stats->has_max) ||
        !stored_value(footer, column, is_min ? &stats->min : &stats->max, out))
        return false;
    return column->fit == DW_FIT_SAME || dw_value_widen(out, &column->field->type, out);
}

bool dw_may_hide_nan(const dw_parquet_footer *footer, const dw_parquet_stats *stats)
{
    if (stats->nan_count >= 0)
        return stats->nan_count > 0;
    return !dw_str_starts(footer->created_by, "parquet-mr");
}
