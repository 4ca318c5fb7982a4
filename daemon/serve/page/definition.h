/* The panels that show a table's definition. */
#pragma once

#include "dw/metadata.h"

/* The columns, with their type history. */
void dw_put_schema_panel(dw_buf *out, const dw_metadata *metadata);

/* The protocol, and the readers that cannot read the table. Some misread only narrow files. */
void dw_put_protocol_panel(dw_buf *out, dw_definition table, bool has_narrow_files);
