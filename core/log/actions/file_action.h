/* Parsing add, remove and cdc, and what identifies their files. */
#pragma once

#include "dw/actions.h"

/* Consumes the body of an action of that kind. */
dw_code dw_file_parse(dw_scan *scan, dw_action_kind kind, dw_strictness strictness, dw_arena *arena,
                      dw_file_action *out, dw_error *err) DW_CHECKED;

/* *out is in `arena`, and borrows `json`. */
dw_code dw_deletion_vector_parse(dw_str json, dw_strictness strictness, dw_arena *arena,
                                 const dw_deletion_vector **out, dw_error *err) DW_CHECKED;
const dw_deletion_vector *dw_deletion_vector_copy(const dw_deletion_vector *vector,
                                                  dw_arena *arena);
bool dw_deletion_vector_same(const dw_deletion_vector *a,
                             const dw_deletion_vector *b); /* NULL is none */

/* Text that is equal for two actions exactly if dw_file_same(). It may overwrite *space. */
dw_str dw_file_identity(const dw_file_action *file, dw_buf *space);

/* Whether replay takes two paths for the same. */
bool dw_path_same(dw_str a, dw_str b);

/* Text that is equal for paths that lead to the same file, however they are spelled. It may
 * overwrite *space. `store` may be NULL. */
dw_str dw_path_place(dw_store *store, dw_str path, dw_buf *space);

/* The add or remove that `action` is; NULL for any other kind. */
static inline const dw_file_action *dw_commit_file(const dw_commit *commit, const dw_action *action)
{
    if (action->kind == DW_ACTION_ADD)
        return &commit->adds.items[action->index];
    return action->kind == DW_ACTION_REMOVE ? &commit->removes.items[action->index] : NULL;
}
