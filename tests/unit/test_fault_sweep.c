/* Every operation that writes, with each of its store operations failing in each way. */
#include "check.h"
#include "faulty_store.h"
#include "memory_store.h"
#include "scenarios.h"

#include <stdio.h>
#include <time.h>

/* Takes the C library's place, since there is no use in backing off from a store in memory. */
int nanosleep(const struct timespec *wanted, struct timespec *left)
{
    (void)wanted, (void)left;
    return 0;
}

static void expect_sound(const scenario *chosen, fault_plan plan, const char *run, dw_store *files,
                         const scenario_answer *answer)
{
    const char *wrong = scenario_judge(chosen, files, answer);
    CHECK_MSG(!wrong, "%s, fault %d at %d, %s run: %s (%s)", chosen->name, plan.kind, (int)plan.at,
              run, wrong, answer->code == DW_OK ? "ok" : answer->err.message);
}

/* The second run is by the same process, with what it remembers, or by a new one. Returns false
 * once the plan lies past the operation's end. */
static bool try_fault(const scenario *chosen, dw_store *prepared, fault_plan plan, bool restart)
{
    dw_cleanup(dw_store_closep) dw_store *files = memory_store_clone(prepared);
    dw_cleanup(dw_table_closep) dw_table *table =
        dw_table_open(faulty_store_new(files, plan), NULL, NULL);
    scenario_answer answer = scenario_run(chosen, table);
    bool reached = faulty_store_heal(dw_table_store(table));
    expect_sound(chosen, plan, "first", files, &answer);
    CHECK_MSG(answer.code != DW_UNKNOWN || plan.kind >= FAULT_LOST_THEN_OUTAGE,
              "%s, fault %d at %d: the store could have told the outcome", chosen->name, plan.kind,
              (int)plan.at);
    if (restart) {
        dw_table_closep(&table);
        table = dw_table_open(faulty_store_new(files, (fault_plan){0}), NULL, NULL);
    }
    answer = scenario_run(chosen, table);
    CHECK_MSG(answer.code == DW_OK, "%s, fault %d at %d: the second run failed: %s", chosen->name,
              plan.kind, (int)plan.at, answer.err.message);
    expect_sound(chosen, plan, "second", files, &answer);
    return reached;
}

TEST(no_failure_of_the_store_damages_a_table_or_makes_an_answer_untrue)
{
    for (const scenario *chosen = scenarios; chosen < scenarios + scenario_count; chosen++) {
        int faults = 0;
        dw_cleanup(dw_store_closep) dw_store *prepared = scenario_prepare(chosen);
        for (fault_kind kind = 0; kind < FAULT_KINDS; kind++) {
            fault_plan plan = {1, kind};
            for (; try_fault(chosen, prepared, plan, (plan.at + kind) % 2); plan.at++)
                faults++;
            CHECK(plan.at > 3);
        }
        printf("%s: %d faults\n", chosen->name, faults);
    }
}
