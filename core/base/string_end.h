/* Finding the end of a JSON string, which is where scanning a log spends its time. */
#pragma once

/* The closing quote of the string whose text starts at `at`, or NULL if there is none before
 * `end`. Uses the widest instructions that this processor has. */
const char *dw_string_end(const char *at, const char *end);

/* The same, a byte at a time. */
const char *dw_string_end_portable(const char *at, const char *end);
