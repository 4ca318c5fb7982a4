/* Why a change of type is refused, and what an accepted one does to queries. */
#include "names.h"
#include "rules.h"

static dw_type nearest_decimal(const dw_type *from, const dw_type *wanted)
{
    dw_digits digits = dw_stored_digits(from);
    dw_digits asked = dw_type_is_exact(wanted) ? dw_digits_of(wanted) : (dw_digits){0};
    if (from->kind == DW_TYPE_DECIMAL && dw_type_is_floating(wanted))
        asked.whole = DW_MAX_PRECISION;
    asked.whole = dw_smaller(asked.whole, DW_MAX_PRECISION - digits.fraction);
    return dw_decimal_of(dw_digits_bound(dw_digits_join(digits, asked)));
}

static bool nearest_under(dw_rule_set rules, const dw_type *from, const dw_type *wanted,
                          dw_type *out)
{
    dw_type candidates[5] = {*wanted};
    size_t count = 1;
    if (dw_type_is_temporal(wanted))
        candidates[count++] = (dw_type){DW_TYPE_TIMESTAMP_NTZ};
    if (dw_type_is_floating(wanted) || (dw_type_is_floating(from) && dw_type_is_exact(wanted)))
        candidates[count++] = (dw_type){DW_TYPE_DOUBLE};
    bool narrows_integer = dw_type_is_integral(from) && dw_type_is_integral(wanted);
    if (dw_type_is_exact(from) && dw_type_is_numeric(wanted) && !narrows_integer) {
        dw_type decimal = nearest_decimal(from, wanted);
        candidates[count++] = decimal;
        dw_digits same_scale = {dw_digits_of(&decimal).whole, from->scale};
        candidates[count++] = dw_decimal_of(same_scale);
        candidates[count++] = (dw_type){DW_TYPE_LONG};
    }
    for (size_t i = 0; i < count; i++) {
        if (!dw_type_equal(from, &candidates[i]) &&
            dw_can_cast(DW_RULES_DELTA, from, &candidates[i]) &&
            dw_can_cast(rules, from, &candidates[i])) {
            *out = candidates[i];
            return true;
        }
    }
    return false;
}

bool dw_nearest_widening(const dw_type *from, const dw_type *wanted, dw_type *out)
{
    return nearest_under(DW_RULES_DELTA, from, wanted, out);
}

static void put_exact_loss(dw_buf *out, const dw_type *from, const dw_type *to)
{
    static const char *const largest[] = {"127", "32767", "2147483647", "9223372036854775807"};
    dw_digits has = dw_digits_of(from), room = dw_digits_of(to);
    has.whole -= from->kind == DW_TYPE_LONG; /* Spark counts one more than a long has */
    room.whole -= to->kind == DW_TYPE_LONG;
    bool overflows = has.whole > room.whole || (dw_type_is_integral(to) && has.whole == room.whole);
    if (overflows && dw_type_is_integral(to))
        dw_buf_printf(out, "Values beyond %s would overflow. ", largest[to->kind - DW_TYPE_BYTE]);
    else if (overflows)
        dw_buf_printf(out, "Values with more than %d digits before the point would overflow. ",
                      room.whole);
    if (has.fraction > room.fraction)
        dw_buf_printf(out, "Values would be rounded from %d to %d decimal places. ", has.fraction,
                      room.fraction);
    if (overflows || has.fraction > room.fraction)
        return;
    if (dw_type_is_integral(from))
        dw_buf_printf(out,
                      "No value would be lost, but readers need %d digits before the point to "
                      "convert a stored %s. ",
                      dw_stored_digits(from).whole, dw_type_name(from).text);
    else
        dw_buf_puts(out, "No value would be lost, but readers cannot convert the stored files. ");
}

static const char *floating_loss(const dw_type *from, const dw_type *to)
{
    bool single = to->kind == DW_TYPE_FLOAT;
    if (dw_type_is_floating(from))
        return "Values would be rounded to about 7 digits, and large ones would become infinite.";
    if (from->scale > 0)
        return "Fractions such as 0.1 have no exact binary form, and would be rounded.";
    if (dw_digits_of(from).whole <= (single ? 7 : 15))
        return "No value would be lost, but readers cannot convert the stored files.";
    return single ? "Integers above 2^24 would be rounded: 16777217 becomes 16777216."
                  : "Integers above 2^53 would be rounded: 9007199254740993 becomes "
                    "9007199254740992.";
}

static const char *other_loss(const dw_type *from, const dw_type *to)
{
    if (dw_type_is_numeric(from) && dw_type_is_floating(to))
        return floating_loss(from, to);
    if (dw_type_is_floating(from) && dw_type_is_exact(to))
        return "Fractions would be rounded, and NaN, infinities and large values would be lost.";
    if (dw_type_is_temporal(from) && to->kind == DW_TYPE_DATE)
        return "The time of day would be lost.";
    if (dw_type_is_temporal(from) && dw_type_is_temporal(to))
        return "What each value means would depend on the reader's time zone.";
    if (dw_type_is_nested(from) || dw_type_is_nested(to))
        return "The stored files have another shape, which readers cannot convert.";
    if (from->kind == DW_TYPE_STRING)
        return "Text that does not parse as the new type would be lost.";
    if (to->kind == DW_TYPE_STRING)
        return "Values would sort and compare as text, and readers cannot convert the stored "
               "files.";
    return "The stored values have no meaning in the new type.";
}

static void put_loss(dw_buf *out, dw_rule_set rules, const dw_type *from, const dw_type *to)
{
    if (dw_can_cast(DW_RULES_DELTA, from, to))
        dw_buf_printf(out, "No value would be lost and Delta allows it, but the %s rules do not. ",
                      dw_rule_set_name(rules));
    else if (dw_type_is_exact(from) && dw_type_is_exact(to))
        put_exact_loss(out, from, to);
    else
        dw_buf_printf(out, "%s ", other_loss(from, to));
}

static void put_engines(dw_buf *out, const dw_type *from, const dw_type *to)
{
    static const char *const engines[DW_RULE_SET_COUNT] = {
        [DW_RULES_UPCAST] = "Spark's UpCast",
        [DW_RULES_SPARK] = "Spark",
        [DW_RULES_ANSI] = "ANSI SQL",
        [DW_RULES_OPENSEARCH] = "OpenSearch",
    };
    static const dw_rule_set order[] = {DW_RULES_SPARK, DW_RULES_UPCAST, DW_RULES_ANSI,
                                        DW_RULES_OPENSEARCH};
    const char *casting[DW_COUNT(order)];
    size_t count = 0;
    for (size_t i = 0; i < DW_COUNT(order); i++)
        if (dw_can_cast(order[i], from, to))
            casting[count++] = engines[order[i]];
    for (size_t i = 0; i < count; i++)
        dw_buf_printf(out, "%s%s", i == 0 ? "" : i + 1 < count ? ", " : " and ", casting[i]);
    if (count > 0)
        dw_buf_printf(out, " cast%s %s to %s implicitly, but only within a query. ",
                      count == 1 ? "s" : "", dw_type_name(from).text, dw_type_name(to).text);
}

static void put_remedy(dw_buf *out, dw_rule_set rules, const dw_type *from, const dw_type *to)
{
    dw_type nearest;
    if (!nearest_under(rules, from, to, &nearest)) {
        dw_buf_printf(out, "Keep %s and cast in queries, or add a new column of type %s.",
                      dw_type_name(from).text, dw_type_name(to).text);
        return;
    }
    dw_buf_printf(out, "The nearest legal type is %s", dw_type_name(&nearest).text);
    if (dw_type_is_integral(from) && dw_type_is_floating(to) && nearest.kind == DW_TYPE_DECIMAL)
        dw_buf_printf(out, ", or decimal(%d+k,k) for k decimal places", nearest.precision);
    dw_buf_putc(out, '.');
}

static bool same_shape(dw_rule_set rules, const dw_type *from, const dw_type *to)
{
    bool same =
        dw_type_is_nested(from) && from->kind == to->kind && from->field_count == to->field_count;
    for (size_t i = 0; same && i < from->field_count; i++)
        same = dw_counterpart(rules, from->fields[i], to) != NULL;
    return same;
}

static const dw_field *first_refused_part(dw_rule_set rules, const dw_type *from, const dw_type *to)
{
    for (size_t i = 0, count = same_shape(rules, from, to) ? from->field_count : 0; i < count;
         i++) {
        const dw_field *part = from->fields[i];
        if (!dw_can_cast(rules, &part->type, &dw_counterpart(rules, part, to)->type))
            return part;
    }
    return NULL;
}

void dw_explain_refusal(dw_buf *out, dw_rule_set rules, const dw_type *from, const dw_type *to)
{
    size_t start = out->size;
    for (const dw_field *part; (part = first_refused_part(rules, from, to));) {
        dw_buf_puts(out, out->size == start ? "At " : ".");
        dw_put_identifier(out, part->name);
        to = &dw_counterpart(rules, part, to)->type;
        from = &part->type;
    }
    if (out->size > start)
        dw_buf_printf(out, ", %s would become %s. ", dw_type_name(from).text,
                      dw_type_name(to).text);
    put_loss(out, rules, from, to);
    put_engines(out, from, to);
    put_remedy(out, rules, from, to);
}

typedef struct {
    dw_effect_visitor visit;
    void *context;
} listener;

DW_PRINTF(2, 3) static void say(const listener *to, const char *format, ...)
{
    dw_cleanup(dw_buf_free) dw_buf sentence = {0};
    va_list args;
    va_start(args, format);
    dw_buf_vprintf(&sentence, format, args);
    va_end(args);
    to->visit(to->context, dw_buf_cstr(&sentence));
}

static bool self_result(dw_operator op, const dw_type *type, dw_type *out)
{
    return dw_result_type(DW_RULES_ANSI, op, type, type, NULL, out);
}

static int32_t exact_precision(dw_operator op, const dw_type *type)
{
    if (type->kind != DW_TYPE_DECIMAL)
        return 0;
    return dw_decimal_of(dw_exact_result(op, dw_digits_of(type), dw_digits_of(type))).precision;
}

static void say_precision_effects(const listener *listening, const dw_type *from, const dw_type *to)
{
    static const struct {
        dw_operator op;
        const char *name;
    } operations[] = {{DW_OP_ADD, "sum"}, {DW_OP_MULTIPLY, "product"}, {DW_OP_DIVIDE, "quotient"}};
    for (size_t i = 0; i < DW_COUNT(operations); i++) {
        dw_operator op = operations[i].op;
        dw_type result;
        if (exact_precision(op, from) <= DW_MAX_PRECISION &&
            exact_precision(op, to) > DW_MAX_PRECISION && self_result(op, to, &result))
            say(listening,
                "The %s of two such values needs %d digits, which passes 38: Spark makes it %s, "
                "and may round or overflow.",
                operations[i].name, exact_precision(op, to), dw_type_name(&result).text);
    }
}

static void say_numeric_effects(const listener *listening, const dw_type *from, const dw_type *to)
{
    dw_type before, after;
    if (self_result(DW_OP_INTEGER_DIVIDE, from, &before) &&
        !self_result(DW_OP_INTEGER_DIVIDE, to, &after))
        say(listening, "`div` no longer resolves on %s: cast the column to long first.",
            dw_type_name(to).text);
    if (self_result(DW_OP_DIVIDE, from, &before) && self_result(DW_OP_DIVIDE, to, &after) &&
        before.kind != after.kind)
        say(listening, "`/` now gives a decimal, such as %s, instead of a double.",
            dw_type_name(&after).text);
    say_precision_effects(listening, from, to);
    if (dw_type_is_integral(from) && dw_type_is_floating(to))
        say(listening, "Sums and products are now rounded beyond 2^53, and 5 prints as 5.0.");
    if (dw_type_is_integral(from) && !dw_type_is_integral(to))
        say(listening, "Bitwise operators such as `&` no longer resolve.");
    if (from->kind < DW_TYPE_LONG && to->kind >= DW_TYPE_LONG)
        say(listening, "Adding the column to a date no longer resolves: cast it to integer first.");
    if (to->scale > from->scale)
        say(listening, "Values print with %d decimal places.", to->scale);
    if (from->kind == DW_TYPE_FLOAT)
        say(listening, "Old values show their binary error: a stored 0.1 reads as "
                       "0.10000000149011612, while a new 0.1 reads as 0.1.");
}

/* Spark hashes all that fits 32 bits alike, and a decimal by its unscaled digits. */
static bool keeps_hash(const dw_type *from, const dw_type *to)
{
    enum {
        LONG_DIGITS = 18
    };
    if (from->kind == DW_TYPE_DECIMAL)
        return from->scale == to->scale &&
               (from->precision <= LONG_DIGITS) == (to->precision <= LONG_DIGITS);
    return to->kind <= DW_TYPE_INTEGER;
}

void dw_widening_effects(const dw_type *from, const dw_type *to, dw_effect_visitor visit,
                         void *context)
{
    if (!dw_change_needs_history(from, to) || !dw_can_cast(DW_RULES_DELTA, from, to))
        return;
    for (size_t i = 0; i < from->field_count; i++)
        dw_widening_effects(&from->fields[i]->type,
                            &dw_counterpart(DW_RULES_DELTA, from->fields[i], to)->type, visit,
                            context);
    if (dw_type_is_nested(from))
        return;
    listener listening = {visit, context};
    if (dw_type_is_numeric(from))
        say_numeric_effects(&listening, from, to);
    if (from->kind == DW_TYPE_DATE) {
        say(&listening, "Adding or subtracting a number of days no longer resolves: use date_add() "
                        "or an interval.");
        say(&listening,
            "Old values print with 00:00:00, and `=` with a date matches only midnight.");
    }
    if (!keeps_hash(from, to))
        say(&listening, "Spark's hash() and xxhash64() of the column change.");
}
