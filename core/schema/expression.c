/* Which columns a Spark SQL expression reads. This only splits it into tokens, so where a word
 * could be a column it counts as one: refusing a widening is safer than breaking a constraint. */
#include "dw/map.h"
#include "dw/text.h"
#include "tree.h"
#include "words.h"

typedef struct {
    const dw_schema *schema;
    dw_str rest;
    bool after_operand; /* so an operator or a keyword comes next */
    dw_field_visitor visit;
    void *context;
} expression_reader;

/* Words that an operand follows. Spark also lets each of them name a column. */
static const char *const connectives[] = {
    "and",      "or",      "not",      "in",   "is",   "like",     "ilike",   "rlike",
    "regexp",   "div",     "case",     "when", "then", "else",     "between", "escape",
    "from",     "for",     "any",      "all",  "some", "distinct", "both",    "leading",
    "trailing", "placing", "interval", "to",   "zone", NULL};
/* Words that close an operand. */
static const char *const closers[] = {"end",     "year",   "years",   "month", "months", "week",
                                      "weeks",   "day",    "days",    "hour",  "hours",  "minute",
                                      "minutes", "second", "seconds", NULL};
static const char *const literal_prefixes[] = {
    "date", "time", "timestamp", "timestamp_ntz", "timestamp_ltz", "interval", "x", NULL};
static const char *const number_suffixes[] = {"", "l", "s", "y", "d", "f", "bd", NULL};

static bool is_one_of(dw_str word, const char *const *words)
{
    for (; *words; words++)
        if (dw_equal_folded(word, dw_str_of(*words)))
            return true;
    return false;
}

static void skip_block_comment(dw_str *rest)
{
    size_t depth = 0;
    do {
        bool opens = dw_str_starts(*rest, "/*"), closes = dw_str_starts(*rest, "*/");
        depth = depth + opens - closes;
        *rest = dw_str_drop(*rest, opens || closes ? 2 : 1);
    } while (depth > 0 && rest->size > 0);
}

static void skip_blanks(dw_str *rest)
{
    while (rest->size > 0) {
        if (dw_str_starts(*rest, "/*"))
            skip_block_comment(rest);
        else if (dw_str_starts(*rest, "--"))
            while (rest->size > 0 && rest->data[0] != '\n' && rest->data[0] != '\r')
                *rest = dw_str_drop(*rest, 1);
        else if ((unsigned char)rest->data[0] <= ' ')
            *rest = dw_str_drop(*rest, 1);
        else
            return;
    }
}

static bool accept(dw_str *rest, char c)
{
    skip_blanks(rest);
    return dw_take_byte(rest, c);
}

static bool at_string(dw_str rest)
{
    return dw_str_starts(rest, "'") || dw_str_starts(rest, "\"");
}

static void skip_string(dw_str *rest, bool raw)
{
    char quote = rest->data[0];
    for (*rest = dw_str_drop(*rest, 1); rest->size > 0 && !dw_take_byte(rest, quote);)
        *rest = dw_str_drop(*rest, !raw && rest->data[0] == '\\' && rest->size > 1 ? 2 : 1);
}

static bool take_name(dw_str *rest, dw_buf *name)
{
    name->size = 0;
    skip_blanks(rest);
    dw_buf_put(name, dw_take_word(rest));
    if (name->size > 0 || !dw_str_starts(*rest, "`"))
        return name->size > 0;
    if (!dw_take_quoted(rest, '`', name))
        *rest = dw_str_drop(*rest, rest->size);
    return true;
}

/* Skips the type of a cast. */
static void skip_type(dw_str *rest)
{
    skip_blanks(rest);
    dw_str word = dw_take_word(rest);
    if (!is_one_of(word, (const char *const[]){"array", "map", "struct", NULL}) ||
        !accept(rest, '<'))
        return;
    for (size_t depth = 1; depth > 0 && rest->size > 0; *rest = dw_str_drop(*rest, 1))
        depth = depth + (rest->data[0] == '<') - (rest->data[0] == '>');
}

/* A name may start with digits, unless it reads as a number such as 10L or 1e5. */
static bool is_number(dw_str word)
{
    size_t at = 0;
    while (at < word.size &&
           (dw_is_digit(word.data[at]) || (at > 0 && (word.data[at] | 32) == 'e')))
        at++;
    return at > 0 && is_one_of(dw_str_drop(word, at), number_suffixes);
}

/* `items.price` reads that member of every element. Any other step reads all of `field`. */
static const dw_field *step_into(const dw_field *field, dw_str name)
{
    while (field->type.kind == DW_TYPE_ARRAY)
        field = field->type.fields[0];
    return dw_type_find(&field->type, name);
}

/* Reads `a.b.c`, where leading names that are no column may qualify one. A subscript ends it: as
 * in Spark, `a[0].b` depends on all of `a`. */
static void read_reference(expression_reader *reader)
{
    dw_cleanup(dw_buf_free) dw_buf name = {0};
    const dw_field *field = NULL;
    bool descending = true;
    while (take_name(&reader->rest, &name)) {
        const dw_field *next = field ? step_into(field, dw_buf_str(&name))
                                     : dw_type_find(&reader->schema->root, dw_buf_str(&name));
        descending &= next || !field;
        field = descending ? next : field;
        if (!accept(&reader->rest, '.'))
            break;
    }
    if (field)
        reader->visit(reader->context, field);
}

/* To Spark "Id" is a string. But it is how delta-rs writes a column whose name needs quotes. */
static void read_string(expression_reader *reader)
{
    dw_cleanup(dw_buf_free) dw_buf name = {0};
    dw_str rest = reader->rest;
    skip_string(&reader->rest, false);
    rest.size -= reader->rest.size;
    if (!dw_take_quoted(&rest, '"', &name))
        return;
    const char *text = dw_buf_cstr(&name);
    bool needs_quotes =
        dw_is_digit(text[0]) || strspn(text, "abcdefghijklmnopqrstuvwxyz0123456789_") < name.size;
    const dw_field *column = dw_type_find(&reader->schema->root, dw_buf_str(&name));
    if (needs_quotes && column && strcmp(column->name, text) == 0)
        reader->visit(reader->context, column);
}

static void read_word(expression_reader *reader)
{
    dw_str after = reader->rest;
    dw_str word = dw_take_word(&after);
    bool raw_string = dw_equal_folded(word, DW_STR("r")) && at_string(after);
    bool connective = is_one_of(word, connectives);
    bool keyword = reader->after_operand && (connective || is_one_of(word, closers));
    skip_blanks(&after);

    if (raw_string) {
        skip_string(&after, true);
    } else if (reader->after_operand && dw_equal_folded(word, DW_STR("as"))) {
        skip_type(&after);
    } else if (dw_equal_folded(word, DW_STR("extract")) && accept(&after, '(')) {
        skip_blanks(&after);
        dw_take_word(&after);
    } else if (!keyword && !is_number(word) && !dw_str_starts(after, "(") &&
               !(at_string(after) && is_one_of(word, literal_prefixes))) {
        read_reference(reader);
        after = reader->rest;
    }
    reader->rest = after;
    reader->after_operand = !connective;
}

static void read_symbol(expression_reader *reader)
{
    dw_cleanup(dw_buf_free) dw_buf skipped = {0};
    char c = reader->rest.data[0];
    reader->rest = dw_str_drop(reader->rest, 1);
    bool was_after_operand = reader->after_operand;
    reader->after_operand = c == ')' || c == ']';
    if (c == ':' && dw_take_byte(&reader->rest, ':')) {
        skip_type(&reader->rest);
        reader->after_operand = true;
    } else if (c == '.' && was_after_operand) {
        take_name(&reader->rest, &skipped); /* a member of a result, or a number's fraction */
        reader->after_operand = true;
    }
}

static void visit_references(const dw_schema *schema, dw_str expression, dw_field_visitor visit,
                             void *context)
{
    expression_reader reader = {schema, expression, false, visit, context};
    for (skip_blanks(&reader.rest); reader.rest.size > 0; skip_blanks(&reader.rest)) {
        if (at_string(reader.rest)) {
            read_string(&reader);
            reader.after_operand = true;
        } else if (reader.rest.data[0] == '`') {
            read_reference(&reader);
            reader.after_operand = true;
        } else if (dw_is_name_byte(reader.rest.data[0])) {
            read_word(&reader);
        } else {
            read_symbol(&reader);
        }
    }
}

static bool is_within(const dw_field *inner, const dw_field *outer)
{
    while (inner && inner->index != outer->index)
        inner = inner->parent;
    return inner != NULL;
}

typedef struct {
    const dw_field *field;
    bool found;
} field_search;

static void note_overlap(void *context, const dw_field *read)
{
    field_search *search = context;
    search->found |= is_within(read, search->field) || is_within(search->field, read);
}

bool dw_expression_uses(const dw_schema *schema, dw_str expression, const dw_field *field)
{
    field_search search = {field};
    visit_references(schema, expression, note_overlap, &search);
    return search.found;
}

typedef struct {
    bool *used;
    dw_map done; /* so that naming a wide struct many times costs no more than once */
} field_marks;

static void mark_inside(bool *used, const dw_field *field)
{
    used[field->index] = true;
    for (size_t i = 0; i < field->type.field_count; i++)
        mark_inside(used, field->type.fields[i]);
}

static void mark_overlap(void *context, const dw_field *read)
{
    field_marks *marks = context;
    bool first_time = false;
    dw_map_put(&marks->done, (dw_str){(const char *)&read->index, sizeof read->index}, &first_time);
    if (!first_time)
        return;
    mark_inside(marks->used, read);
    for (const dw_field *outer = read->parent; outer; outer = outer->parent)
        marks->used[outer->index] = true;
}

void dw_expression_mark_used(const dw_schema *schema, dw_str expression, bool *used)
{
    field_marks marks = {0};
    marks.used = used;
    visit_references(schema, expression, mark_overlap, &marks);
    dw_map_free(&marks.done);
}
