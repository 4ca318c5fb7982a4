#include "actions/strict_line.h"

#include "actions/members.h"

#include <stdlib.h>

typedef struct {
    DW_VECTOR(dw_str) keys; /* of the objects that are open, outermost first */
    dw_arena arena;
    dw_str repeated;
} key_stack;

static int compare_keys(const void *left, const void *right)
{
    return dw_str_compare(*(const dw_str *)left, *(const dw_str *)right);
}

static void close_object(key_stack *stack, size_t first)
{
    size_t count = stack->keys.count - first;
    stack->keys.count = first;
    if (count < 2)
        return;
    dw_str *keys = stack->keys.items + first;
    qsort(keys, count, sizeof *keys, compare_keys);
    for (size_t i = 1; i < count; i++)
        if (dw_str_equal(keys[i - 1], keys[i]))
            stack->repeated = keys[i];
}

/* The text is valid JSON, which bounds the recursion. */
static void find_repeated_key(dw_scan *scan, key_stack *stack)
{
    size_t first = stack->keys.count;
    dw_str key;
    switch (dw_scan_peek(scan)) {
    case DW_JSON_OBJECT:
        for (dw_scan_object(scan); dw_scan_entry(scan, &stack->arena, &key);) {
            *dw_vector_push(&stack->keys) = key;
            find_repeated_key(scan, stack);
        }
        close_object(stack, first);
        break;
    case DW_JSON_ARRAY:
        for (dw_scan_array(scan); dw_scan_element(scan);)
            find_repeated_key(scan, stack);
        break;
    default:
        dw_scan_skip(scan);
    }
}

dw_code dw_line_check_strictly(dw_str line, dw_error *err)
{
    size_t offset = 0;
    if (!dw_json_is_valid(line, &offset))
        return dw_fail_action(err, "not valid JSON in UTF-8, near byte %zu", offset + 1);
    if (memchr(line.data, '\r', line.size))
        return dw_fail_action(err, "a carriage return, which Spark takes for the line's end");

    key_stack stack = {0};
    dw_scan scan = dw_scan_begin(line);
    find_repeated_key(&scan, &stack);
    dw_code code = DW_OK;
    if (stack.repeated.data)
        code = dw_fail_action(err, "the key `%.*s` appears twice", DW_STR_ARG(stack.repeated));
    free(stack.keys.items);
    dw_arena_free(&stack.arena);
    return code;
}
