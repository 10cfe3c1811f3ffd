#include "frame.h"

#include <string.h>

#include "crc.h"
#include "hal.h"
#include "wire.h"

/* A frame is shorter than 254 bytes, so its COBS code is one byte longer and fits in place. */
enum { HEAD = 7, CRC = 4, MAX_CODED = 1 + HEAD + PL_MAX_PAYLOAD + CRC };

static uint8_t coded[MAX_CODED];
static uint8_t received; /* MAX_CODED + 1 once the frame is too long */
static uint16_t errors;

void pl_frame_reset(void)
{
    received = 0;
    errors = 0;
}

uint16_t pl_frame_errors(void)
{
    return errors;
}

/* Leaves the plain frame at coded + 1. */
static bool decode(uint8_t count)
{
    uint16_t at = 0;
    if (count < 1 + HEAD + CRC || count > MAX_CODED)
        return false;
    while (at < count) {
        const uint8_t run = coded[at];
        coded[at] = 0;
        at = (uint16_t)(at + run);
    }
    return at == count &&
           pl_crc(0, coded + 1, (uint8_t)(count - 1 - CRC)) == pl_get32(coded + count - CRC);
}

bool pl_frame_feed(uint8_t byte, pl_frame *frame)
{
    const uint8_t count = received;
    if (byte) {
        if (count < MAX_CODED)
            coded[count] = byte;
        if (count <= MAX_CODED)
            received++;
        return false;
    }
    received = 0;
    if (!decode(count)) {
        if (count)
            errors++;
        return false;
    }
    frame->kind = coded[1];
    frame->session = pl_get32(coded + 2);
    frame->sequence = pl_get16(coded + 6);
    frame->payload = coded + 1 + HEAD;
    frame->length = (uint8_t)(count - 1 - HEAD - CRC);
    return true;
}

void pl_frame_send(const pl_frame *frame)
{
    uint8_t line[1 + MAX_CODED + 1];
    uint8_t *const plain = line + 2, *end = plain + HEAD + frame->length, *code = line + 1, *at;
    plain[0] = frame->kind;
    pl_put16(pl_put32(plain + 1, frame->session), frame->sequence);
    memcpy(plain + HEAD, frame->payload, frame->length);
    end = pl_put32(end, pl_crc(0, plain, (uint8_t)(end - plain)));
    line[0] = *end = 0;
    for (at = plain; at <= end; at++) {
        if (!*at) {
            *code = (uint8_t)(at - code);
            code = at;
        }
    }
    hal_send(line, (uint8_t)(end + 1 - line));
}
