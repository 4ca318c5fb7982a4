#include "budget.h"

#include "dw/limits.h"

#include <pthread.h>

static struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    size_t claimed;
    size_t working; /* holders that are not waiting for more */
    size_t waiting;
} budget = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER};

void dw_budget_claim(size_t *held, size_t wanted)
{
    if (wanted <= *held)
        return;
    size_t more = wanted - *held;
    pthread_mutex_lock(&budget.lock);
    budget.working -= *held > 0;
    budget.waiting++;
    while (budget.working > 0 && budget.claimed + more > DW_MAX_REWRITE_PAGE_MEMORY)
        pthread_cond_wait(&budget.changed, &budget.lock);
    budget.waiting--;
    budget.working++;
    budget.claimed += more;
    pthread_mutex_unlock(&budget.lock);
    *held = wanted;
}

void dw_budget_release(size_t *held)
{
    if (*held == 0)
        return;
    pthread_mutex_lock(&budget.lock);
    budget.working--;
    budget.claimed -= *held;
    pthread_cond_broadcast(&budget.changed);
    pthread_mutex_unlock(&budget.lock);
    *held = 0;
}

bool dw_budget_is_short(void)
{
    pthread_mutex_lock(&budget.lock);
    bool is_short = budget.waiting > 0;
    pthread_mutex_unlock(&budget.lock);
    return is_short;
}
