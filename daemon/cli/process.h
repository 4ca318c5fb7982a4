/* What belongs to the process as a whole: descriptors, signals and running out of memory. */
#pragma once

#include "dw/error.h"

/* Call first, before any allocation or thread. */
void dw_process_prepare(void);

/* Decides how running out of memory is reported: if `writes`, the outcome is unknown. */
void dw_process_describe(bool writes, bool json);

/* From now on the first SIGINT or SIGTERM only sets a flag. Another one ends the process. */
void dw_process_catch_interrupts(void);
bool dw_process_is_interrupted(void);
