/* Splits JSON values into the columns of a Parquet file, along a tree of optional fields. */
#pragma once

#include "dw/map.h"
#include "dw/parquet_write.h"
#include "dw/value.h"

typedef enum {
    DW_SHRED_STRUCT,
    DW_SHRED_MAP,  /* of strings */
    DW_SHRED_LIST, /* of strings */
    DW_SHRED_VALUE,
} dw_shred_form;

typedef struct dw_shred_node dw_shred_node;
struct dw_shred_node {
    const char *name;
    dw_shred_form form;
    dw_type type;         /* of a VALUE */
    const char *fallback; /* JSON for when it is absent; NULL to write a null */
    DW_VECTOR(dw_shred_node *) children;
    dw_map by_name;
    int definition;                   /* its level when it is present */
    dw_parquet_column *values, *keys; /* `keys` in a map only */
    dw_str pending;                   /* its JSON, while its parent is being split */
};

/* `name` is borrowed. The node belongs to `parent`; release a root with dw_shred_free(). */
dw_shred_node *dw_shred_add(dw_shred_node *parent, const char *name, dw_shred_form form) DW_NONNULL;
dw_shred_node *dw_shred_add_value(dw_shred_node *parent, const char *name, dw_type type) DW_NONNULL;
/* Parquet has no empty groups. */
void dw_shred_drop_last_if_empty(dw_shred_node *parent);
void dw_shred_free(dw_shred_node *root);

bool dw_shred_can_store(const dw_type *type);

/* Declares the root's children to the writer. The tree must not change afterwards. */
void dw_shred_declare(dw_shred_node *root, dw_parquet_writer *writer);

/* Each puts one row's worth into a node whose parent is present in that row. What is absent, or
 * DW_NO_VALUE, or is no value of the node's type, is null. A NULL node takes nothing. */
void dw_shred_json(dw_shred_node *node, dw_str json, dw_arena *scratch);
void dw_shred_text(dw_shred_node *node, dw_str text);
void dw_shred_integer(dw_shred_node *node, int64_t value);
void dw_shred_value(dw_shred_node *node, const dw_value *value);
void dw_shred_nulls(dw_shred_node *node, size_t rows);
