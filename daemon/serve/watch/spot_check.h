/* What the daemon learns from a table's files, as opposed to its log. */
#pragma once

#include "serve/tables/served.h"

/* Audits deeply, but of a large table only the latest commits and a sample of the files. On a disk,
 * the second check covers everything. It records the result as the table's health. False if the
 * store failed. */
bool dw_spot_check(dw_served *served);

/* Counts the table's small files and, on a disk, what a vacuum would delete. */
void dw_measure_upkeep(dw_served *served);
