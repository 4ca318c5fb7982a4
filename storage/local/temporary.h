/* The names of files that are still being written, and removing those that a crash left. */
#pragma once

#include <stdbool.h>

#define DW_TEMPORARY_NAME_SIZE 40

void dw_temporary_name(char name[DW_TEMPORARY_NAME_SIZE]); /* a new one */
bool dw_temporary_is_ours(const char *name);

/* Removes one of our temporary files if it is long unchanged. Should its writer be alive after
 * all, that write fails cleanly, because there is nothing left to link. */
void dw_temporary_remove_if_stale(int folder, const char *name);

/* Does so for a whole folder, unless this process just has. Nothing lists the folders of data
 * files, so whoever is about to make a temporary file in one calls this. */
void dw_temporary_sweep(int folder);
