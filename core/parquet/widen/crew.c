#include "crew.h"

#include "fills.h"
#include "pages.h"

#include <stdatomic.h>
#include <stdlib.h>

/* For less, passing the turn on costs more than a thread gains. */
enum {
    WORTH_A_THREAD = 32 * 1024
};

/* In all rewrites. So many files get a thread each, and a single one gets them all. */
static atomic_size_t threads_at_work;

typedef struct {
    dw_turns turns;
    size_t most_threads;
    pthread_mutex_t lock; /* guards the rest */
    dw_cutter cutter;
    DW_VECTOR(pthread_t) helpers;
    bool is_dismissed;
} crew;

static void *help(void *context);

/* A thread that cannot start only makes the work slower. */
static void add_helper(crew *team)
{
    pthread_t helper;
    if (++threads_at_work <= team->most_threads && pthread_create(&helper, NULL, help, team) == 0)
        *dw_vector_push(&team->helpers) = helper;
    else
        threads_at_work--;
}

static bool take_piece(crew *team, dw_piece *out)
{
    pthread_mutex_lock(&team->lock);
    bool found = !team->is_dismissed && dw_cutter_next(&team->cutter, out);
    if (found && out->pages.end - out->pages.offset >= WORTH_A_THREAD)
        add_helper(team);
    pthread_mutex_unlock(&team->lock);
    return found;
}

static dw_code work_on(dw_worker *worker, const dw_piece *piece, dw_error *err)
{
    DW_TRY(dw_worker_begin(worker, piece, err));
    return worker->plan->leaves[piece->leaf].change ? dw_widen_pages(worker, err)
                                                    : dw_fill_pages(worker, err);
}

/* The caller has counted this thread as at work. */
static void *help(void *context)
{
    crew *team = context;
    dw_cleanup(dw_worker_freep) dw_worker *worker = dw_worker_new(&team->turns);
    dw_piece piece;
    for (bool goes_on = true; goes_on && take_piece(team, &piece);) {
        dw_error err = {0};
        goes_on = dw_worker_end(worker, work_on(worker, &piece, &err), &err);
    }
    threads_at_work--;
    return NULL;
}

static void dismiss(crew *team)
{
    pthread_mutex_lock(&team->lock);
    team->is_dismissed = true;
    pthread_mutex_unlock(&team->lock);
    for (size_t i = 0; i < team->helpers.count; i++)
        pthread_join(team->helpers.items[i], NULL);
    free(team->helpers.items);
    dw_cutter_free(&team->cutter);
}

dw_code dw_crew_run(dw_rewrite *rewrite, const dw_parquet_widening *widening, dw_error *err)
{
    dw_reader *cut =
        widening->threads > 1 && widening->has_cheap_reads ? rewrite->sink.source : NULL;
    crew team = {.turns = {rewrite, PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER},
                 .most_threads = widening->threads,
                 .lock = PTHREAD_MUTEX_INITIALIZER,
                 .cutter = {.plan = &rewrite->plan, .window.file = cut}};
    threads_at_work++;
    help(&team);
    dismiss(&team);
    if (team.turns.failure.code == DW_OK)
        return DW_OK;
    *err = team.turns.failure;
    return err->code;
}
