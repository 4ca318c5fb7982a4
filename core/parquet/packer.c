#include "packer.h"

#include <pthread.h>
#include <stdlib.h>

enum {
    SEATS = 8,
    LARGE_PAGE_BYTES = 128 * 1024
};

typedef struct {
    dw_parquet_column *column;
    dw_page_entries entries;
} seat;

struct dw_packer {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    pthread_t thread;
    bool running, stopping;
    size_t taken, finished;
    seat seats[SEATS];
};

dw_packer *dw_packer_new(void)
{
    dw_packer *packer = dw_alloc(1, sizeof *packer);
    pthread_mutex_init(&packer->lock, NULL);
    pthread_cond_init(&packer->changed, NULL);
    return packer;
}

static void *pack_pages(void *context)
{
    dw_packer *packer = context;
    pthread_mutex_lock(&packer->lock);
    while (!packer->stopping || packer->finished < packer->taken) {
        if (packer->finished == packer->taken) {
            pthread_cond_wait(&packer->changed, &packer->lock);
            continue;
        }
        seat *next = &packer->seats[packer->finished % SEATS];
        pthread_mutex_unlock(&packer->lock);
        dw_column_pack(next->column, &next->entries);
        pthread_mutex_lock(&packer->lock);
        packer->finished++;
        pthread_cond_broadcast(&packer->changed);
    }
    pthread_mutex_unlock(&packer->lock);
    return NULL;
}

/* False if no thread can be had, which only makes the work slower. */
static bool enqueue(dw_packer *packer, dw_parquet_column *column)
{
    pthread_mutex_lock(&packer->lock);
    if (!packer->running)
        packer->running = pthread_create(&packer->thread, NULL, pack_pages, packer) == 0;
    bool running = packer->running;
    if (running) {
        while (packer->taken == packer->finished + SEATS)
            pthread_cond_wait(&packer->changed, &packer->lock);
        seat *own = &packer->seats[packer->taken % SEATS];
        dw_page_entries spare = own->entries;
        *own = (seat){column, column->open};
        column->open = spare;
        column->packer_ticket = ++packer->taken;
        pthread_cond_broadcast(&packer->changed);
    }
    pthread_mutex_unlock(&packer->lock);
    return running;
}

bool dw_packer_take(dw_packer *packer, dw_parquet_column *column)
{
    if (column->open.values.size >= LARGE_PAGE_BYTES && enqueue(packer, column))
        return true;
    dw_packer_await(packer, column);
    return false;
}

void dw_packer_await(dw_packer *packer, const dw_parquet_column *column)
{
    pthread_mutex_lock(&packer->lock);
    while (packer->finished < column->packer_ticket)
        pthread_cond_wait(&packer->changed, &packer->lock);
    pthread_mutex_unlock(&packer->lock);
}

void dw_packer_free(dw_packer *packer)
{
    pthread_mutex_lock(&packer->lock);
    packer->stopping = true;
    pthread_cond_broadcast(&packer->changed);
    pthread_mutex_unlock(&packer->lock);
    if (packer->running)
        pthread_join(packer->thread, NULL);
    for (size_t i = 0; i < SEATS; i++)
        dw_page_entries_free(&packer->seats[i].entries);
    pthread_cond_destroy(&packer->changed);
    pthread_mutex_destroy(&packer->lock);
    free(packer);
}
