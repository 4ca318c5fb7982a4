/* YAML as a small tree that knows its lines. */
#pragma once

#include "dw/config.h"

typedef enum {
    DW_YAML_NULL,
    DW_YAML_SCALAR,
    DW_YAML_LIST,
    DW_YAML_MAPPING,
    DW_YAML_FAULTY, /* already reported */
} dw_yaml_kind;

typedef struct dw_yaml dw_yaml;
struct dw_yaml {
    dw_yaml_kind kind;
    int line;         /* of its key, if it has one */
    const char *key;  /* NULL unless its parent is a mapping */
    const char *text; /* SCALAR: UTF-8 without a NUL */
    size_t position;
    const dw_yaml *parent, *child, *next;
};

/* NULL if the syntax is broken. The tree is in `arena`. */
const dw_yaml *dw_yaml_parse(dw_str saved, dw_arena *arena, dw_config_problems *problems);

const dw_yaml *dw_yaml_find(const dw_yaml *mapping, const char *key); /* NULL if it has none */

/* Adds a problem at `node`, or for the whole file if that is NULL. A value may be a secret, and so
 * may a mistyped key: quote neither unless it is sure not to be. */
void dw_config_report(dw_config_problems *problems, const dw_yaml *node, const char *hint,
                      const char *format, ...) DW_PRINTF(4, 5);
