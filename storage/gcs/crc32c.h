/* CRC-32C (Castagnoli), by which Google checks an upload. zlib's CRC-32 is another polynomial. */
#pragma once

#include "dw/memory.h"

/* Extends `crc`, which is that of the bytes before these, or 0 at the start. */
uint32_t dw_crc32c(uint32_t crc, dw_str bytes);
