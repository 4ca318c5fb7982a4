/* Types and schemas for tests, from short text. They live until the program ends. */
#pragma once

#include "dw/schema.h"

const dw_type *type_of(const char *sql);
dw_schema *schema_of(const char *members); /* such as "a:int,b:array<long>" */
dw_schema *schema_from(const char *json);  /* with single quotes for double ones */
dw_schema *schema_copied(const dw_schema *schema);

const dw_field *field_at(const dw_schema *schema, const char *path);

/* Changes a type and records it, as a widening commit does. */
void schema_widen(dw_schema *schema, const dw_field *field, const dw_type *type,
                  int64_t table_version);

/* These give single quotes for double ones too. json_shown() releases its argument. */
const char *text_shown(dw_str json);
const char *schema_shown(const dw_schema *schema);
const char *json_shown(json_t *json);
