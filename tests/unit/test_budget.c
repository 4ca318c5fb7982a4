#include "check.h"
#include "dw/budget.h"
#include "dw/system.h"

#include <stdatomic.h>

TEST(a_try_gets_only_what_is_free)
{
    dw_budget budget = DW_BUDGET(100);
    dw_cleanup(dw_claim_release) dw_claim first = {&budget}, second = {&budget};
    dw_claim_raise(&first, 60);
    CHECK(dw_claim_try(&second, 40));
    CHECK(!dw_claim_try(&second, 41));
    dw_claim_release(&first);
    CHECK(dw_claim_try(&second, 100));
}

TEST(a_need_above_the_budget_is_met_alone_and_must_be_given_back)
{
    dw_budget budget = DW_BUDGET(100);
    dw_cleanup(dw_claim_release) dw_claim idle = {&budget}, large = {&budget};
    dw_claim_raise(&idle, 10);
    CHECK(dw_claim_rest(&idle));
    dw_claim_raise(&large, 500);
    CHECK(!dw_claim_try(&idle, 11));
    CHECK(!dw_claim_rest(&large));
}

typedef struct {
    dw_budget budget;
    atomic_size_t served;
} queue;

typedef struct {
    queue *all;
    size_t bytes, place;
} asker;

static void *ask(void *context)
{
    asker *one = context;
    dw_cleanup(dw_claim_release) dw_claim claim = {&one->all->budget};
    dw_claim_raise(&claim, one->bytes);
    one->place = ++one->all->served;
    return NULL;
}

static size_t count_arrivals(queue *all)
{
    pthread_mutex_lock(&all->budget.lock);
    size_t count = all->budget.waiting + all->served;
    pthread_mutex_unlock(&all->budget.lock);
    return count;
}

TEST(a_small_claim_does_not_overtake_a_large_one)
{
    queue all = {DW_BUDGET(100)};
    dw_claim holder = {&all.budget};
    dw_claim_raise(&holder, 10);
    asker askers[] = {{&all, 100}, {&all, 10}};
    pthread_t threads[DW_COUNT(askers)];
    for (size_t i = 0; i < DW_COUNT(askers); i++) {
        CHECK_INT(pthread_create(&threads[i], NULL, ask, &askers[i]), 0);
        while (count_arrivals(&all) <= i)
            dw_sleep_us(100);
    }
    dw_claim_release(&holder);
    for (size_t i = 0; i < DW_COUNT(askers); i++) {
        pthread_join(threads[i], NULL);
        CHECK_INT((int64_t)askers[i].place, (int64_t)i + 1);
    }
}

typedef struct {
    dw_budget budget;
    atomic_size_t held, overdrawn_by_others;
} crowd;

/* Each holds some while it asks for more, which is how a lock would deadlock. */
static dw_code grow_twice(void *context, size_t index, dw_error *err)
{
    (void)err;
    crowd *all = context;
    size_t first = 10 + index % 30, second = first + index % 7 * 20;
    dw_cleanup(dw_claim_release) dw_claim claim = {&all->budget};
    dw_claim_raise(&claim, first);
    all->held += first;
    dw_sleep_us(20);
    dw_claim_raise(&claim, second);
    all->overdrawn_by_others += (all->held += second - first) - second > all->budget.size;
    dw_sleep_us(20);
    all->held -= second;
    return DW_OK;
}

TEST(growing_claims_all_finish_and_overdraw_one_at_a_time)
{
    crowd all = {DW_BUDGET(100)};
    dw_error err;
    REQUIRE_OK(dw_parallel(1000, 16, grow_twice, &all, &err), &err);
    CHECK_INT((int64_t)all.overdrawn_by_others, 0);
    CHECK_INT((int64_t)all.budget.claimed, 0);
}
