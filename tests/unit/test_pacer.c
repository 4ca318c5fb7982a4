#include "check.h"
#include "core/table/engine/pacer.h"

enum {
    START_US = 100000000,
    MS = 1000
};

TEST(a_disk_with_no_rival_is_never_paced)
{
    dw_pacer pacer = dw_pacer_new(false);
    for (int version = 0; version < 500; version++) {
        dw_pacer_note_ours(&pacer, version, MS, START_US);
        REQUIRE(dw_pacer_delay_us(&pacer, START_US) == 0);
    }
}

TEST(gaps_double_while_a_rival_loses_and_end_when_it_wins)
{
    dw_pacer pacer = dw_pacer_new(false);
    dw_pacer_note_rival(&pacer, 1);
    CHECK_INT(dw_pacer_delay_us(&pacer, START_US), 0);
    dw_pacer_note_ours(&pacer, 1, MS, START_US);
    CHECK_INT(dw_pacer_delay_us(&pacer, START_US + 10 * MS), 40 * MS);
    dw_pacer_note_ours(&pacer, 2, MS, START_US);
    dw_pacer_note_rival(&pacer, 2);
    CHECK_INT(dw_pacer_delay_us(&pacer, START_US), 100 * MS);
    dw_pacer_note_foreign(&pacer, 3);
    dw_pacer_note_rival(&pacer, 3); /* news of the winning attempt may come late */
    dw_pacer_note_ours(&pacer, 4, MS, START_US);
    CHECK_INT(dw_pacer_delay_us(&pacer, START_US), 0);
}

TEST(a_rival_that_loses_to_another_daemon_gets_its_gap_from_both)
{
    dw_pacer pacer = dw_pacer_new(false);
    dw_pacer_note_rival(&pacer, 1);
    dw_pacer_note_sibling(&pacer, 1, START_US);
    CHECK_INT(dw_pacer_delay_us(&pacer, START_US), 50 * MS);
    dw_pacer_note_sibling(&pacer, 2, START_US + 60 * MS);
    CHECK_INT(dw_pacer_delay_us(&pacer, START_US + 60 * MS), 50 * MS);
}

TEST(a_rival_that_falls_silent_is_forgotten)
{
    dw_pacer pacer = dw_pacer_new(false);
    dw_pacer_note_ours(&pacer, 1, MS, START_US);
    dw_pacer_note_rival(&pacer, 1);
    CHECK(dw_pacer_delay_us(&pacer, START_US) > 0);
    dw_pacer_note_ours(&pacer, 2, MS, START_US + 11000 * MS);
    CHECK_INT(dw_pacer_delay_us(&pacer, START_US + 11000 * MS), 0);
}

TEST(an_object_store_gets_rare_pauses_of_growing_length)
{
    dw_pacer pacer = dw_pacer_new(true);
    dw_cleanup(dw_buf_free) dw_buf pauses = {0};
    for (int version = 1; version <= 256; version++) {
        dw_pacer_note_ours(&pacer, version, 50 * MS, START_US);
        int64_t delay = dw_pacer_delay_us(&pacer, START_US);
        if (delay > 0)
            dw_buf_printf(&pauses, "%d:%d ", version, (int)(delay / MS));
    }
    CHECK_STR(dw_buf_str(&pauses), "64:200 128:400 192:200 256:800 ");
}
