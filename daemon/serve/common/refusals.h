/* The requests that the daemon has turned away lately, in bounded memory. Any thread may call. */
#pragma once

#include "serve/common/journal.h"

#define DW_MAX_KEPT_REFUSALS 50 /* of callers with a known token, and again of all others */
#define DW_DENIAL_COUNTS_MS (15 * 60 * 1000)

/* Keeps `reply` if it is a problem that says no: the gate's, or a denial of access. Anything else
 * is ignored. It copies what it keeps. */
void dw_refusals_note(const dw_asker *asker, const json_t *reply, int64_t now_ms);

/* A new array of {"at_ms", "count", "kind", "code", "message", "hint", "caller", "peer", "route",
 * "table"}, newest first. Repeats of a refusal are one entry, with the time of the last. */
json_t *dw_refusals_list(void) DW_NONNULL;

/* Whether an entry of that list is a denial of access that still counts against health. It stops
 * counting after DW_DENIAL_COUNTS_MS, or when a reload may have changed the tokens. */
bool dw_refusal_is_open_denial(const json_t *entry, int64_t now_ms);
void dw_refusals_note_reload(int64_t now_ms);
