/* A temporary folder for one test. */
#pragma once

char *scratch_new(void);             /* its path; release with scratch_removep() */
void scratch_removep(char **folder); /* removes it and all it holds; for dw_cleanup() */
