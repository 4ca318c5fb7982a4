#include "snapshot/file_table.h"

#include "actions/file_action.h"
#include "dw/snapshot.h"

#include <stdlib.h>

enum {
    SWEEP_MINIMUM = 256,
    PREFETCH_DISTANCE = 16
};

typedef struct dw_file_details {
    dw_str partition_values;
    const dw_deletion_vector *vector;
    int64_t base_row_id, default_row_commit_version;
    int64_t removed_size; /* of a tombstone, if its remove gave one */
} file_details;

/* Replay needs no tombstones, so a path that is given one deletion vector after another reuses its
 * tombstone's entry. That keeps the run of slots for any one path short. */
struct dw_file_entry {
    const char *path;
    const file_details *details;
    int64_t number; /* a live file's size; a tombstone's time */
    uint32_t hash;
    uint32_t path_size : 31;
    uint32_t live : 1;
};

static const file_details no_details = {.base_row_id = DW_NO_VALUE,
                                        .default_row_commit_version = DW_NO_VALUE,
                                        .removed_size = DW_NO_VALUE};

static dw_str path_of(const dw_file_entry *entry)
{
    return (dw_str){entry->path, entry->path_size};
}

static dw_file_action action_of(const dw_file_entry *entry)
{
    const file_details *details = entry->details;
    return (dw_file_action){.path = path_of(entry),
                            .partition_values = details->partition_values,
                            .size = entry->live ? entry->number : details->removed_size,
                            .timestamp_ms = entry->live ? DW_NO_VALUE : entry->number,
                            .base_row_id = details->base_row_id,
                            .default_row_commit_version = details->default_row_commit_version,
                            .vector = details->vector};
}

/* A slot holds the hash above the entry's index plus one. Zero is empty. */
typedef struct {
    const dw_file_table *table;
    uint32_t hash;
    size_t at;
} probe;

static probe probe_for(const dw_file_table *table, uint32_t hash)
{
    return (probe){table, hash, hash & (table->slot_count - 1)};
}

/* The next entry with that hash. After the last, the probe stands at an empty slot. */
static inline dw_file_entry *next_candidate(probe *search)
{
    const dw_file_table *table = search->table;
    for (uint64_t slot; (slot = table->slots[search->at]) != 0;) {
        search->at = (search->at + 1) & (table->slot_count - 1);
        if (slot >> 32 == search->hash)
            return &table->entries[(uint32_t)slot - 1];
    }
    return NULL;
}

static void grow_index(dw_file_table *table, size_t count)
{
    size_t old_count = table->slot_count, wanted = old_count ? old_count : 8;
    while (wanted / 4 * 3 < count)
        wanted *= 2;
    uint64_t *old = table->slots;
    table->slots = dw_alloc(wanted, sizeof *table->slots);
    table->slot_count = wanted;
    for (size_t i = 0; i < old_count; i++) {
        if (old[i] == 0)
            continue;
        size_t at = (old[i] >> 32) & (wanted - 1);
        while (table->slots[at] != 0)
            at = (at + 1) & (wanted - 1);
        table->slots[at] = old[i];
    }
    free(old);
}

static void reserve(dw_file_table *table, size_t count)
{
    if (count >= UINT32_MAX / 2)
        dw_out_of_memory();
    if (count > table->capacity) {
        size_t grown = table->capacity + table->capacity / 2;
        table->capacity = dw_max(count, grown);
        table->entries = dw_realloc(table->entries, table->capacity, sizeof *table->entries);
    }
}

static const file_details *shared_details(dw_file_table *table, dw_str partition_values)
{
    if (!partition_values.data)
        partition_values = DW_STR("{}");
    const file_details *latest = table->latest_shared;
    if (latest && dw_str_equal(latest->partition_values, partition_values))
        return latest;
    dw_map_entry *entry = dw_map_put(&table->partitions, partition_values, NULL);
    if (!entry->pointer) {
        file_details *details = dw_arena_alloc(&table->arena, 1, sizeof *details);
        *details = no_details;
        details->partition_values = entry->key;
        entry->pointer = details;
    }
    return table->latest_shared = entry->pointer;
}

static const file_details *keep_details(dw_file_table *table, const dw_file_action *file, bool live)
{
    const file_details *shared = live ? shared_details(table, file->partition_values) : &no_details;
    bool has_row_ids = live && (file->base_row_id != DW_NO_VALUE ||
                                file->default_row_commit_version != DW_NO_VALUE);
    int64_t removed_size = live ? DW_NO_VALUE : file->size;
    if (!file->vector && !has_row_ids && removed_size == DW_NO_VALUE)
        return shared;
    file_details *details = dw_arena_alloc(&table->arena, 1, sizeof *details);
    *details = (file_details){shared->partition_values,
                              dw_deletion_vector_copy(file->vector, &table->arena),
                              file->base_row_id, file->default_row_commit_version, removed_size};
    return details;
}

/* The live entry for that logical file, else a tombstone of its path, else NULL. */
static dw_file_entry *find_seat(probe *search, dw_str path, const dw_deletion_vector *vector)
{
    dw_file_entry *tombstone = NULL;
    for (dw_file_entry *entry; (entry = next_candidate(search));) {
        if (entry->live && !dw_deletion_vector_same(entry->details->vector, vector))
            continue;
        if (!dw_path_same(path_of(entry), path))
            continue;
        if (entry->live)
            return entry;
        tombstone = entry;
    }
    return tombstone;
}

/* Whether `existing` stays: a tombstone gives way to a newer one, and in a checkpoint to an add. */
static bool outranks(const dw_file_entry *existing, const dw_file_entry *entry,
                     bool from_checkpoint)
{
    return existing && !entry->live &&
           (existing->live ? from_checkpoint : existing->number > entry->number);
}

/* Puts `entry` in `existing`, or if that is NULL in the empty slot where the probe ended. */
static void install(dw_file_table *table, const probe *search, dw_file_entry *existing,
                    const dw_file_entry *entry)
{
    if (!existing) {
        existing = &table->entries[table->count++];
        table->slots[search->at] = (uint64_t)entry->hash << 32 | table->count;
    } else if (existing->live) {
        table->live_count--;
        table->live_bytes -= (uint64_t)existing->number;
    }
    *existing = *entry;
    if (entry->live) {
        table->live_count++;
        table->live_bytes += (uint64_t)entry->number;
    }
}

static void stage_hashed(dw_file_table *table, const dw_file_action *file, bool live, uint32_t hash)
{
    int64_t number = live ? file->size : file->timestamp_ms;
    size_t at = table->count + table->staged++;
    if (at == table->capacity)
        reserve(table, at + 1);
    table->entries[at] = (dw_file_entry){.path = dw_arena_copy(&table->arena, file->path),
                                         .details = keep_details(table, file, live),
                                         .number = number == DW_NO_VALUE ? 0 : number,
                                         .hash = hash,
                                         .path_size = (uint32_t)file->path.size,
                                         .live = live};
}

dw_str dw_mark_of_copy(dw_str path)
{
    if (path.size < DW_COPY_MARK_SIZE)
        return (dw_str){0};
    dw_str end = dw_str_drop(path, path.size - DW_COPY_MARK_SIZE);
    return dw_str_starts(end, DW_COPY_MARK) ? end : (dw_str){0};
}

/* The mark at the end of a copy's name; for any other place, all of it. Entries are indexed by
 * this, so that a copy is found by its mark as well as by its path. */
static dw_str indexed_part(dw_str place)
{
    dw_str mark = dw_mark_of_copy(place);
    return mark.data ? mark : place;
}

static uint32_t hash_of_place(const dw_file_table *table, dw_str path, dw_buf *space)
{
    return (uint32_t)dw_hash(indexed_part(dw_path_place(table->store, path, space)));
}

void dw_file_table_stage(dw_file_table *table, dw_action_kind kind, const dw_file_action *file)
{
    uint32_t hash = hash_of_place(table, file->path, &table->scratch);
    stage_hashed(table, file, kind == DW_ACTION_ADD, hash);
}

void dw_file_table_settle(dw_file_table *table, bool from_checkpoint)
{
    size_t end = table->count + table->staged;
    if (end > table->slot_count / 4 * 3)
        grow_index(table, end);
    for (size_t i = table->count, fetched = i; i < end; i++) {
        for (; fetched < end && fetched < i + PREFETCH_DISTANCE; fetched++)
            __builtin_prefetch(&table->slots[probe_for(table, table->entries[fetched].hash).at], 1);
        dw_file_entry entry = table->entries[i];
        probe search = probe_for(table, entry.hash);
        dw_file_entry *existing = find_seat(&search, path_of(&entry), entry.details->vector);
        table->stale += existing || !entry.live;
        if (!outranks(existing, &entry, from_checkpoint))
            install(table, &search, existing, &entry);
    }
    table->staged = 0;
}

void dw_file_table_adopt(dw_file_table *table, dw_file_table *part)
{
    size_t at = table->count + table->staged;
    if (table->capacity == 0) {
        table->entries = part->entries;
        table->capacity = part->capacity;
        part->entries = NULL;
    } else if (part->staged > 0) {
        reserve(table, at + part->staged);
        memcpy(table->entries + at, part->entries, part->staged * sizeof *part->entries);
    }
    table->staged += part->staged;
    dw_arena_adopt(&table->arena, &part->arena);
    dw_arena_adopt(&table->arena, &part->partitions.keys);
    dw_file_table_free(part);
}

size_t dw_file_table_text_bytes(const dw_file_table *table)
{
    return table->arena.total + table->partitions.keys.total;
}

void dw_file_table_sweep(dw_file_table *table, int64_t expiry_ms)
{
    if (table->stale < SWEEP_MINIMUM || table->stale < table->count / 2)
        return;
    dw_file_table kept = {.store = table->store};
    reserve(&kept, (size_t)table->live_count);
    for (size_t i = 0; i < table->count; i++) {
        const dw_file_entry *entry = &table->entries[i];
        if (entry->live || entry->number > expiry_ms) {
            dw_file_action file = action_of(entry);
            stage_hashed(&kept, &file, entry->live, entry->hash);
        }
    }
    dw_file_table_free(table);
    dw_file_table_settle(&kept, true);
    kept.stale = 0;
    *table = kept;
}

bool dw_file_table_next_live(const dw_file_table *table, size_t *cursor, dw_file_action *out)
{
    while (*cursor < table->count) {
        const dw_file_entry *entry = &table->entries[(*cursor)++];
        if (entry->live) {
            *out = action_of(entry);
            return true;
        }
    }
    return false;
}

bool dw_file_table_has(const dw_file_table *table, const dw_file_action *file)
{
    if (table->count == 0)
        return false;
    dw_cleanup(dw_buf_free) dw_buf space = {0};
    probe search = probe_for(table, hash_of_place(table, file->path, &space));
    const dw_file_entry *existing = find_seat(&search, file->path, file->vector);
    return existing && existing->live;
}

bool dw_file_table_find(const dw_file_table *table, dw_str path, bool live, dw_file_action *out)
{
    if (table->count == 0)
        return false;
    dw_cleanup(dw_buf_free) dw_buf space = {0};
    dw_cleanup(dw_buf_free) dw_buf other_space = {0};
    dw_str place = dw_path_place(table->store, path, &space);
    probe search = probe_for(table, (uint32_t)dw_hash(indexed_part(place)));
    const dw_file_entry *best = NULL;
    for (const dw_file_entry *entry; (entry = next_candidate(&search));) {
        if (entry->live != live ||
            !dw_str_equal(place, dw_path_place(table->store, path_of(entry), &other_space)))
            continue;
        if (!best || (live ? dw_path_same(path_of(entry), path) : entry->number > best->number))
            best = entry;
    }
    if (best && out)
        *out = action_of(best);
    return best != NULL;
}

bool dw_file_table_find_copy(const dw_file_table *table, dw_str mark, int64_t expiry_ms,
                             dw_file_action *out)
{
    if (table->count == 0)
        return false;
    probe search = probe_for(table, (uint32_t)dw_hash(mark));
    const dw_file_entry *best = NULL;
    for (const dw_file_entry *entry; (!best || !best->live) && (entry = next_candidate(&search));)
        if (dw_str_equal(indexed_part(path_of(entry)), mark) &&
            (entry->live || entry->number > (best ? best->number : expiry_ms)))
            best = entry;
    if (best)
        *out = action_of(best);
    return best != NULL;
}

void dw_file_table_free(dw_file_table *table)
{
    free(table->entries);
    free(table->slots);
    dw_arena_free(&table->arena);
    dw_map_free(&table->partitions);
    dw_buf_free(&table->scratch);
    *table = (dw_file_table){.store = table->store};
}
