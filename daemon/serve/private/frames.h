/* Messages on a blocking socket: four bytes of length, the highest first, and that many bytes. */
#pragma once

#include "dw/memory.h"

#define DW_MAX_FRAME_BYTES (8 << 20)

/* Replaces what `out` holds. False if the socket ends or fails first, or the frame is too long. */
bool dw_frame_read(int socket, dw_buf *out);

/* A peer that has gone is no error. */
void dw_frame_write(int socket, dw_str bytes);
