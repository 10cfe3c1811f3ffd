/* The CRC-32 of Ethernet and zlib. */
#ifndef PL_CRC_H
#define PL_CRC_H

#include <stdint.h>

/* Extend `crc`, which starts as 0, over more bytes. */
uint32_t pl_crc(uint32_t crc, const uint8_t *bytes, uint8_t count);

#endif
