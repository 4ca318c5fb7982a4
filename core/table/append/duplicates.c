#include "append/duplicates.h"

void dw_put_upcast_key(dw_buf *out, const dw_incoming_file *file)
{
    dw_buf_printf(out, "deltawarden.upcast:%s", file->path);
}

static dw_code find_key(dw_table *table, const dw_snapshot *snapshot, dw_str key, int64_t *version,
                        dw_error *err)
{
    return dw_request_keys_find(&table->keys, table->store, dw_snapshot_version(snapshot), key,
                                version, err);
}

static dw_code find_file(dw_table *table, const dw_snapshot *snapshot, const dw_incoming *incoming,
                         const dw_incoming_file *file, bool *found, dw_error *err)
{
    *found = file->repeated ||
             (file->path && (dw_snapshot_find_file(snapshot, dw_str_of(file->path), NULL) ||
                             dw_snapshot_find_tombstone(snapshot, dw_str_of(file->path), NULL)));
    /* Searching the log for keys is left to the requests that could have made a copy. A file that
     * an evolution had to copy is too narrow for the table from then on. */
    bool may_have_had_copy =
        incoming->request->upcast || file->upcast || table->keys.loaded ||
        (incoming->request->evolve && dw_findings_first_error(&file->findings));
    if (*found || !file->path || !may_have_had_copy)
        return DW_OK;
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    dw_put_upcast_key(&key, file);
    int64_t version = -1;
    DW_TRY(find_key(table, snapshot, dw_buf_str(&key), &version, err));
    *found = version >= 0;
    return DW_OK;
}

static bool repeats_transaction(const dw_snapshot *snapshot, const dw_append_request *request)
{
    const dw_txn *recorded =
        request->txn_app ? dw_snapshot_find_txn(snapshot, dw_str_of(request->txn_app)) : NULL;
    return recorded && request->txn_version <= recorded->version;
}

dw_code dw_find_duplicate(dw_table *table, const dw_snapshot *snapshot, dw_pending_append *append,
                          dw_error *err)
{
    const dw_incoming *incoming = append->incoming;
    int64_t keyed = -1;
    if (incoming->call->idempotency_key)
        DW_TRY(find_key(table, snapshot, dw_str_of(incoming->call->idempotency_key), &keyed, err));
    bool all_found = true;
    for (size_t i = 0; i < incoming->file_count; i++) {
        DW_TRY(find_file(table, snapshot, incoming, &incoming->files[i],
                         &append->committed_before[i], err));
        all_found &= append->committed_before[i];
    }
    if (keyed >= 0 || all_found || repeats_transaction(snapshot, incoming->request)) {
        append->state = DW_APPEND_DUPLICATE;
        append->version = keyed >= 0 ? keyed : dw_snapshot_version(snapshot);
    }
    return DW_OK;
}
