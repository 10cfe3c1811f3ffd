#include "crc.h"

#include "config.h"

/* The CRC is linear, so a byte's entry is the sum of its bits' entries. */
#define ONE(i, bit, entry) ((i) >> (bit) & 1 ? entry##ul : 0)
#define ENTRY(i)                                                                                 \
    (ONE(i, 0, 0x77073096) ^ ONE(i, 1, 0xEE0E612C) ^ ONE(i, 2, 0x076DC419) ^                     \
     ONE(i, 3, 0x0EDB8832) ^ ONE(i, 4, 0x1DB71064) ^ ONE(i, 5, 0x3B6E20C8) ^                     \
     ONE(i, 6, 0x76DC4190) ^ ONE(i, 7, 0xEDB88320))
#define ENTRIES4(i) ENTRY(i), ENTRY(i + 1), ENTRY(i + 2), ENTRY(i + 3)
#define ENTRIES16(i) ENTRIES4(i), ENTRIES4(i + 4), ENTRIES4(i + 8), ENTRIES4(i + 12)
#define ENTRIES64(i) ENTRIES16(i), ENTRIES16(i + 16), ENTRIES16(i + 32), ENTRIES16(i + 48)

static const PL_ROM uint32_t entries[256] = {
    ENTRIES64(0), ENTRIES64(64), ENTRIES64(128), ENTRIES64(192)
};

uint32_t pl_crc(uint32_t crc, const uint8_t *bytes, uint8_t count)
{
    crc = ~crc;
    while (count--)
        crc = entries[(uint8_t)(crc ^ *bytes++)] ^ crc >> 8;
    return ~crc;
}
