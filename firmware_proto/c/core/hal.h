/* What a port provides, beside config.h. A tick is a microsecond, and ticks wrap at 2^32. */
#ifndef PL_HAL_H
#define PL_HAL_H

#include <stdbool.h>
#include <stdint.h>

#include "config.h"

#define PL_PAGE 64u

enum {
    PL_AT_TICK = 1, /* latch at the alarm's tick */
    PL_ON_EDGE = 2, /* latch on a trigger edge, if one comes before that tick */
    PL_MARK = 4     /* pulse the trigger output with the latch */
};

uint32_t hal_now(void);

/* Send bytes to the host. It may wait for the line, but never for the host. */
void hal_send(const uint8_t *bytes, uint8_t count);

/* Prepare the next latch, leaving the outputs alone. Output 1 is the top bit of word[0], and
 * outputs beyond `count` bytes are low. */
void hal_load(const uint8_t *word, uint8_t count);

/* Put the loaded word on the outputs now. A word of no bytes is the safe state of a board with no
 * table: outputs that can float should. */
void hal_latch(void);

/* Latch as `flags` say, and then call pl_alarm() once. A tick that has passed is due at once. */
void hal_alarm(uint32_t tick, uint8_t flags);

/* Drop the alarm. Once this returns, pl_alarm() is not called. */
void hal_cancel(void);

/* Storage of 2 * PL_SLOT_BYTES. A write stays within one page, and is complete when it returns.
 * Losing power may leave anything in the page being written. */
bool hal_storage_read(uint32_t address, uint8_t *bytes, uint8_t count);
bool hal_storage_write(uint32_t address, const uint8_t *bytes, uint8_t count);

#endif
