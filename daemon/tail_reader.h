/* A file of which only the end is at hand. */
#pragma once

#include "dw/store.h"

typedef struct {
    dw_reader reader;
    dw_str tail;
} dw_tail_reader;

/* Borrows `tail`, and needs no closing. `file_size` is at least the size of `tail`. */
dw_tail_reader dw_tail_reader_of(dw_str tail, int64_t file_size);
