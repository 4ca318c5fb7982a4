/* The memory for pages, which all the rewrites of a process share. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Raises *held to `wanted` bytes, waiting until they are free. More than is free is granted when no
 * other holder is at work, so every page gets its turn and holders cannot deadlock. */
void dw_budget_claim(size_t *held, size_t wanted);
void dw_budget_release(size_t *held);

/* Whether a claim is waiting. */
bool dw_budget_is_short(void);
