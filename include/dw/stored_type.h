/* How we write a Delta type in Parquet, in data files and checkpoints alike. */
#pragma once

#include "dw/parquet.h"
#include "dw/schema.h"

/* How Spark stores a primitive type. False for any other, and for void. */
bool dw_parquet_type_for(const dw_type *type, dw_parquet_type *out);
