#include "engine/pacer.h"

enum {
    FIRST_GAP_US = 50 * 1000,
    LONGEST_GAP_US = 3200 * 1000,
    RIVAL_PATIENCE_US = 10 * 1000 * 1000, /* after which a silent rival has given up */
    STREAK = 64,
    ROUND_TRIPS_TO_COMMIT = 4, /* list, read the winners, write, and one to spare */
};

dw_pacer dw_pacer_new(bool rivals_are_unseen)
{
    return (dw_pacer){.rivals_are_unseen = rivals_are_unseen,
                      .last_version = -1,
                      .last_foreign_version = -1,
                      .rival_version = -1};
}

void dw_pacer_note_rival(dw_pacer *pacer, int64_t version)
{
    pacer->rival_version = version;
}

void dw_pacer_note_foreign(dw_pacer *pacer, int64_t version)
{
    pacer->last_foreign_version = version;
    pacer->rival_losses = 0;
    pacer->streak = 0;
}

void dw_pacer_note_sibling(dw_pacer *pacer, int64_t version, int64_t now_us)
{
    pacer->last_version = version;
    pacer->last_commit_us = now_us;
    pacer->streak = 0;
}

void dw_pacer_note_ours(dw_pacer *pacer, int64_t version, int64_t write_us, int64_t now_us)
{
    if (now_us - pacer->last_commit_us > LONGEST_GAP_US + write_us)
        pacer->streak = 0;
    pacer->streak++;
    pacer->last_version = version;
    pacer->last_write_us = write_us;
    pacer->last_commit_us = now_us;
}

static void count_rival_losses(dw_pacer *pacer, int64_t now_us)
{
    if (now_us - pacer->rival_lost_us > RIVAL_PATIENCE_US)
        pacer->rival_losses = 0;
    if (pacer->rival_version < 0 || pacer->rival_version > pacer->last_version)
        return;
    if (pacer->rival_version > pacer->last_foreign_version) {
        pacer->rival_losses++;
        pacer->rival_lost_us = now_us;
    }
    pacer->rival_version = -1;
}

/* Pauses of 1, 2, 1, 4, 1, 2, 1, 8, ... units: a rival of any speed meets one that is long enough,
 * and the long ones are too rare to cost much. */
static int64_t blind_gap_us(const dw_pacer *pacer)
{
    if (!pacer->rivals_are_unseen || pacer->streak == 0 || pacer->streak % STREAK != 0)
        return 0;
    unsigned round = pacer->streak / STREAK;
    return pacer->last_write_us * ROUND_TRIPS_TO_COMMIT * (round & -round);
}

int64_t dw_pacer_delay_us(dw_pacer *pacer, int64_t now_us)
{
    count_rival_losses(pacer, now_us);
    int64_t gap_us = blind_gap_us(pacer);
    if (pacer->rival_losses > 0)
        gap_us += (int64_t)FIRST_GAP_US << (pacer->rival_losses < 8 ? pacer->rival_losses - 1 : 7);
    if (gap_us > LONGEST_GAP_US)
        gap_us = LONGEST_GAP_US;
    int64_t left_us = pacer->last_commit_us + gap_us - now_us;
    return left_us > 0 ? left_us : 0;
}
