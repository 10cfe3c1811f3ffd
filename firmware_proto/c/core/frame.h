/* COBS frames with a CRC. */
#ifndef PL_FRAME_H
#define PL_FRAME_H

#include <stdbool.h>
#include <stdint.h>

typedef struct {
    uint8_t kind;
    uint32_t session;
    uint16_t sequence;
    const uint8_t *payload;
    uint8_t length;
} pl_frame;

void pl_frame_reset(void);

/* True when `byte` ends a sound frame. Its payload lasts until the next byte is fed. */
bool pl_frame_feed(uint8_t byte, pl_frame *frame);

void pl_frame_send(const pl_frame *frame);

/* The number of damaged frames since the reset, modulo 2^16. */
uint16_t pl_frame_errors(void);

#endif
