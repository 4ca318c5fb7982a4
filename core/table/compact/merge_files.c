/* Sources are opened a window at a time, and a merged file ends before the source that would take
 * it past the target. A source whose footer shows a fault is passed over. A fault in the pages
 * spoils the merged file: then every source is read by itself, and the sound ones are merged. */
#include "compact/merge_files.h"

#include "dw/budget.h"
#include "dw/deletion_vector.h"
#include "dw/gate_file.h"
#include "dw/limits.h"
#include "dw/system.h"
#include "rewrite/copy_check.h"

#include <inttypes.h>
#include <stdlib.h>
#include <strings.h>

#define WINDOW_FILES 256
#define WINDOW_BYTES (8 * DW_MIB)
#define LARGEST_HELD_FILE DW_MIB /* so a window keeps at most eight files open */
#define GROUP_MEMORY (48 * DW_MIB)
#define CODEC_PROPERTY "delta.parquet.compression.codec"
#define SPARK_VERSION_KEY "org.apache.spark.version"

typedef struct {
    dw_reader held; /* serves `bytes`, if the whole file was read at once */
    char *bytes;
    dw_reader *file;
    dw_candidate *candidate;
    dw_parquet_footer *footer;
    dw_row_set *hidden;
    dw_arena arena;
    dw_merge_source source;
} opened;

typedef struct {
    const dw_merge_settings *settings;
    opened *items;
    size_t count;
} window;

/* One try at one merged file. */
typedef struct {
    const dw_merge_settings *settings;
    dw_merge_group *group;
    dw_candidate *first, *end; /* those looked at so far */
    const dw_candidate *lead;  /* the first source, which gives the folder and the key */
    dw_buf key;
    dw_writer *writer;
    dw_merger *merger;
    int64_t rows, source_count;
    bool is_due, names_calendar;
} attempt;

static void opened_free(opened *source)
{
    dw_parquet_footer_freep(&source->footer);
    dw_row_set_freep(&source->hidden);
    dw_reader_closep(&source->file);
    dw_arena_free(&source->arena);
    free(source->bytes);
}

static void window_free(window *sources)
{
    for (size_t i = 0; i < sources->count; i++)
        opened_free(&sources->items[i]);
    free(sources->items);
}

static void attempt_free(attempt *work)
{
    dw_merger_freep(&work->merger);
    dw_writer_closep(&work->writer);
    dw_buf_free(&work->key);
}

static dw_code refuse_if_file_fault(dw_candidate *candidate, dw_code code, const dw_error *why)
{
    if (!dw_concerns_one_file(code))
        return code;
    candidate->fault = dw_file_fault_of(why, NULL);
    candidate->state = DW_CANDIDATE_REFUSED;
    return DW_OK;
}

static dw_code read_held(dw_reader *reader, int64_t offset, size_t size, void *out, dw_error *err)
{
    DW_TRY(dw_range_check(reader, "the file", offset, size, err));
    memcpy(out, ((const opened *)reader)->bytes + offset, size);
    return DW_OK;
}

static dw_code open_file(dw_store *store, const dw_file_action *file, dw_reader **out,
                         dw_error *err)
{
    dw_cleanup(dw_buf_free) dw_buf key = {0};
    if (!dw_path_to_key(store, file->path, &key))
        return dw_fail(err, DW_ERR_PATH_OUTSIDE_TABLE, "it lies outside the table");
    DW_TRY(store->ops->open(store, dw_buf_cstr(&key), file->size, out, err));
    if ((*out)->info.size == file->size)
        return DW_OK;
    return dw_fail(err, DW_ERR_PARQUET_CORRUPT, "it has %" PRId64 " bytes, not %" PRId64,
                   (*out)->info.size, file->size);
}

static dw_code note_encryption(opened *source, dw_error *err)
{
    dw_encryption found = {0};
    if (source->candidate->encryption)
        return DW_OK;
    if (source->file->find_encryption)
        DW_TRY(source->file->find_encryption(source->file, &source->arena, &found, err));
    source->candidate->encryption =
        dw_strdup(found.key || found.method
                      ? dw_arena_printf(&source->arena, "%s %s", found.method ? found.method : "",
                                        found.key ? found.key : "")
                      : "");
    return DW_OK;
}

static dw_code open_source(const dw_merge_settings *settings, opened *source, dw_error *err)
{
    const dw_file_action *file = &source->candidate->file;
    DW_TRY(open_file(settings->store, file, &source->file, err));
    DW_TRY(note_encryption(source, err));
    dw_reader *reader = source->file;
    if (file->size > 0 && file->size <= LARGEST_HELD_FILE) {
        source->bytes = dw_realloc(NULL, (size_t)file->size, 1);
        DW_TRY(reader->read(reader, 0, (size_t)file->size, source->bytes, err));
        source->held = (dw_reader){.info = reader->info, .read = read_held};
        dw_reader_closep(&source->file);
        reader = &source->held;
    }
    DW_TRY(dw_parquet_footer_read(reader, &source->footer, err));
    if (file->vector)
        DW_TRY(dw_deletion_vector_read(settings->store, file->vector, &source->hidden, err));
    source->source =
        (dw_merge_source){.file = reader,
                          .footer = source->footer,
                          .hidden = {.contains = dw_row_set_contains, .set = source->hidden},
                          .hidden_count = dw_row_set_count(source->hidden)};
    return dw_merged_layout_feed(settings->layout, file, source->footer, &source->arena,
                                 &source->source.feeds, err);
}

static dw_code open_one(void *context, size_t index, dw_error *err)
{
    const window *sources = context;
    opened *source = &sources->items[index];
    return refuse_if_file_fault(source->candidate, open_source(sources->settings, source, err),
                                err);
}

static dw_code pulse(void *counter, dw_error *err)
{
    return dw_progress_add(counter, 0, 0, err);
}

/* PROTOCOL.md recommends zstd where the table names no codec. */
static dw_parquet_codec codec_of(const dw_metadata *metadata)
{
    static const struct {
        const char *name;
        dw_parquet_codec codec;
    } codecs[] = {{"uncompressed", DW_PQ_UNCOMPRESSED},
                  {"none", DW_PQ_UNCOMPRESSED},
                  {"snappy", DW_PQ_SNAPPY},
                  {"gzip", DW_PQ_GZIP}};
    const char *name = dw_property_text(metadata, CODEC_PROPERTY);
    for (size_t i = 0; name && i < DW_COUNT(codecs); i++)
        if (strcasecmp(name, codecs[i].name) == 0)
            return codecs[i].codec;
    return DW_PQ_ZSTD;
}

static dw_merger *new_merger(const dw_merge_settings *settings, dw_writer *out)
{
    dw_merger *merger =
        dw_merger_new(out, codec_of(settings->layout->table->metadata), pulse, settings->counter);
    dw_merged_layout_declare(settings->layout, merger);
    return merger;
}

static dw_code begin_file(attempt *work, dw_error *err)
{
    dw_store *store = work->settings->store;
    dw_cleanup(dw_reader_closep) dw_reader *lead = NULL;
    DW_TRY(open_file(store, &work->lead->file, &lead, err));
    /* It is named as a copy of its first source, so vacuum spares it while that is live. The fill
     * keeps a rewrite from taking it for one of its own. */
    dw_cleanup(dw_buf_free) dw_buf lead_key = {0};
    dw_path_to_key(store, work->lead->file.path, &lead_key);
    dw_copy_put_key(&work->key, dw_buf_str(&lead_key), work->lead->file.size,
                    &(dw_row_fills){.items = {{.name = "merged"}}, .count = 1});
    DW_TRY(dw_store_create_copy(store, dw_buf_cstr(&work->key), lead, &work->writer, err));
    work->merger = new_merger(work->settings, work->writer);
    return DW_OK;
}

/* Spark 3 refuses early dates unless a file says, by this key, which calendar it has. */
static void carry_calendar(attempt *work, const dw_parquet_footer *footer)
{
    dw_str version = dw_parquet_metadata(footer, SPARK_VERSION_KEY);
    if (work->names_calendar || !version.data || dw_parquet_has_legacy_calendar(footer))
        return;
    dw_parquet_add_metadata(dw_merger_writer(work->merger), DW_STR(SPARK_VERSION_KEY), version);
    work->names_calendar = true;
}

/* Takes the next waiting candidates that fit into `room`. A new file takes at least one. */
static void fill_window(attempt *work, int64_t room, window *out)
{
    int64_t bytes = 0;
    for (; work->end < work->group->end && out->count < WINDOW_FILES && bytes < WINDOW_BYTES;
         work->end++) {
        if (work->end->state != DW_CANDIDATE_WAITING)
            continue;
        bytes = dw_add_size(bytes, work->end->file.size);
        if (bytes > room && (work->lead || out->count > 0))
            return;
        out->items[out->count++].candidate = work->end;
    }
}

static bool is_worth_writing(const attempt *work)
{
    return work->source_count > 1 || work->is_due;
}

static dw_code merge_window(attempt *work, window *sources, dw_error *err)
{
    const dw_merge_settings *settings = work->settings;
    dw_merge_source taken[WINDOW_FILES];
    size_t count = 0;
    DW_TRY(dw_parallel(sources->count, settings->reading_threads, open_one, sources, err));
    for (const opened *next = sources->items; next < sources->items + sources->count; next++) {
        dw_candidate *candidate = next->candidate;
        if (candidate->state != DW_CANDIDATE_WAITING)
            continue;
        work->lead = work->lead ? work->lead : candidate;
        if (strcmp(candidate->encryption, work->lead->encryption) != 0) {
            work->group->found_other_keys = true;
            continue;
        }
        candidate->state = DW_CANDIDATE_MERGED;
        taken[count++] = next->source;
        work->rows += next->footer->row_count - next->source.hidden_count;
        work->source_count++;
        work->is_due |= candidate->is_due;
    }
    if (count == 0 || (work->end == work->group->end && !is_worth_writing(work)))
        return DW_OK;
    if (!work->merger)
        DW_TRY(begin_file(work, err));
    for (size_t i = 0; i < count; i++)
        carry_calendar(work, taken[i].footer);
    return dw_merger_add(work->merger, taken, count, settings->threads, err);
}

/* `*reported` is the first candidate that the counter has not been told of. */
static dw_code merge_sources(attempt *work, dw_candidate **reported, dw_error *err)
{
    int64_t target = work->settings->target_size;
    for (;;) {
        dw_cleanup(window_free) window sources = {
            .settings = work->settings, .items = dw_alloc(WINDOW_FILES, sizeof *sources.items)};
        fill_window(work, target - (work->merger ? dw_merger_size_bound(work->merger) : 0),
                    &sources);
        if (sources.count == 0 && work->merger && work->end < work->group->end)
            fill_window(work, target - dw_merger_measure(work->merger), &sources);
        if (sources.count == 0)
            return DW_OK;
        DW_TRY(merge_window(work, &sources, err));
        int64_t files = 0, bytes = 0;
        for (; *reported < work->end; ++*reported, files++)
            bytes = dw_add_size(bytes, (*reported)->file.size);
        DW_TRY(dw_progress_add(work->settings->counter, files, bytes, err));
    }
}

dw_file_action dw_merged_file_add(const dw_merged_file *merged)
{
    dw_file_action add = DW_FILE_ACTION_EMPTY;
    add.path = dw_buf_str(&merged->path);
    add.partition_values = merged->first->partition;
    add.size = merged->size;
    add.timestamp_ms = dw_now_ms();
    dw_file_set_stats(&add, dw_buf_str(&merged->stats));
    return add;
}

/* Reads the footer back from the store, takes the statistics from it, and asks the gate. */
static dw_code check_file(const attempt *work, dw_merged_file *merged, dw_error *err)
{
    const dw_definition *table = work->settings->layout->table;
    dw_file_action add = dw_merged_file_add(merged);
    dw_cleanup(dw_reader_closep) dw_reader *file = NULL;
    dw_cleanup(dw_parquet_footer_freep) dw_parquet_footer *footer = NULL;
    DW_TRY(open_file(work->settings->store, &add, &file, err));
    DW_TRY(dw_parquet_footer_read(file, &footer, err));
    if (footer->row_count != work->rows)
        return dw_fail(err, DW_ERR_PARQUET_CORRUPT, "it has %" PRId64 " rows, not %" PRId64,
                       footer->row_count, work->rows);
    dw_cleanup(dw_file_match_free) dw_file_match match =
        dw_match_file(footer, table->metadata, table->protocol);
    dw_cleanup(dw_measures_free) dw_measures measures = {0};
    DW_TRY(dw_measure_for_stats(file, footer, &match, table, &measures, err));
    dw_stats_options options = {.table = *table, .measures = &measures};
    dw_stats_from_footer(&merged->stats, footer, &match, &options);
    dw_stats_close_gaps(&merged->stats, footer, &match, &options);
    add = dw_merged_file_add(merged);
    dw_cleanup(dw_findings_free) dw_findings findings = {0};
    dw_add_target target = {
        .table = *table, .mode = DW_GATE_COMPLETED, .constraints_enforced = true};
    dw_gate_check_add(&target, &add, &(dw_evidence){.footer = footer, .was_live = true},
                      &(dw_report){.findings = &findings, .version = -1});
    return dw_refuse_on_error(&findings, err);
}

static void merged_file_free(dw_merged_file *merged)
{
    dw_buf_free(&merged->path);
    dw_buf_free(&merged->stats);
}

static dw_code end_file(attempt *work, dw_error *err)
{
    dw_merged_file merged = {.first = work->first, .end = work->end};
    if (work->rows > 0) {
        DW_TRY(dw_merger_finish(work->merger, work->settings->threads, err));
        merged.size = work->writer->size;
        dw_path_from_key(&merged.path, dw_buf_str(&work->key));
        dw_code code = work->writer->finish(work->writer, err);
        if (code != DW_OK) /* whatever went wrong, nothing was committed */
            code = err->code = DW_STORAGE;
        else if ((code = check_file(work, &merged, err)) != DW_OK)
            dw_error_context(err, "the merged file");
        if (code != DW_OK) {
            dw_copy_discard(work->settings->store, dw_buf_str(&merged.path));
            merged_file_free(&merged);
            return code;
        }
    }
    *dw_vector_push(&work->group->merged) = merged;
    return DW_OK;
}

static dw_code write_nowhere(dw_writer *writer, dw_str bytes, dw_error *err)
{
    (void)err;
    writer->size += (int64_t)bytes.size;
    return DW_OK;
}

static dw_code try_alone(void *context, size_t index, dw_error *err)
{
    const attempt *work = context;
    dw_cleanup(opened_free) opened source = {.candidate = &work->first[index]};
    if (source.candidate->state != DW_CANDIDATE_WAITING)
        return DW_OK;
    dw_writer nowhere = {.write = write_nowhere};
    dw_cleanup(dw_merger_freep) dw_merger *merger = new_merger(work->settings, &nowhere);
    dw_code code = open_source(work->settings, &source, err);
    if (code == DW_OK)
        code = dw_merger_add(merger, &source.source, 1, 1, err);
    if (code == DW_OK)
        code = dw_merger_finish(merger, 1, err);
    return refuse_if_file_fault(source.candidate, code, err);
}

/* Sends an attempt's sources back to wait, or refuses them all for `why`. */
static void undo(const attempt *work, const dw_error *why)
{
    for (dw_candidate *candidate = work->first; candidate < work->end; candidate++) {
        if (candidate->state != DW_CANDIDATE_MERGED)
            continue;
        candidate->state = why ? DW_CANDIDATE_REFUSED : DW_CANDIDATE_WAITING;
        candidate->fault = why ? dw_file_fault_of(why, NULL) : NULL;
    }
}

dw_code dw_merge_group_write(const dw_merge_settings *settings, dw_merge_group *group,
                             dw_error *err)
{
    enum {
        EXPANSION = 8 /* from stored bytes to what is held of them */
    };
    static dw_budget budget = DW_BUDGET(2 * GROUP_MEMORY);
    dw_cleanup(dw_claim_give_back) dw_claim memory = {.budget = &budget};
    dw_claim_raise(&memory, (size_t)dw_min(group->bytes, GROUP_MEMORY / EXPANSION) * EXPANSION);

    bool sources_were_tried = false;
    int tries = 0;
    for (dw_candidate *next = group->first, *reported = next; next < group->end;) {
        dw_cleanup(attempt_free)
            attempt work = {.settings = settings, .group = group, .first = next, .end = next};
        dw_code code = merge_sources(&work, &reported, err);
        if (code == DW_OK && is_worth_writing(&work))
            code = end_file(&work, err);
        if (code == DW_OK) {
            if (!is_worth_writing(&work))
                undo(&work, NULL);
            next = work.end;
            tries = 0;
        } else if (dw_must_write_again(code, err, &tries)) {
            undo(&work, NULL);
        } else if (!dw_concerns_one_file(code)) {
            return code;
        } else if (sources_were_tried) {
            undo(&work, err);
            next = work.end;
        } else {
            undo(&work, NULL);
            attempt_free(&work);
            DW_TRY(
                dw_parallel((size_t)(group->end - next), settings->threads, try_alone, &work, err));
            sources_were_tried = true;
        }
    }
    return DW_OK;
}

void dw_merge_group_free(dw_merge_group *group)
{
    for (size_t i = 0; i < group->merged.count; i++)
        merged_file_free(&group->merged.items[i]);
    free(group->merged.items);
    *group = (dw_merge_group){0};
}
