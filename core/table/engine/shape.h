/* A table's rules at one version, for work that goes on without the table's turn. */
#pragma once

#include "dw/snapshot.h"

/* What a new file is checked against. Holds its own references: release with dw_shape_free(). */
typedef struct {
    const dw_metadata *metadata; /* NULL until the table is loaded */
    const dw_protocol *protocol;
    dw_buf clustering;
} dw_shape;

bool dw_shape_is_current(const dw_shape *shape, const dw_snapshot *snapshot);
/* Moves *shape, which may be zeroed, to `snapshot`. False if it was current already. */
bool dw_shape_update(dw_shape *shape, const dw_snapshot *snapshot);
dw_shape dw_shape_copy(const dw_shape *shape);
void dw_shape_free(dw_shape *shape);

/* Appends the columns' identities and types, to be compared. History and comments are left out. */
void dw_shape_print_layout(dw_buf *out, const dw_shape *shape);
bool dw_shape_has_columns_of(const dw_shape *shape, const dw_snapshot *snapshot);

bool dw_shape_tracks_rows(const dw_shape *shape);
