/* The outputs, and the queue of slots that steps them. */
#ifndef PL_SEQUENCER_H
#define PL_SEQUENCER_H

#include <stdbool.h>
#include <stdint.h>

#include "wire.h"

typedef struct {
    uint32_t start;  /* the first latch's tick; with a window, when the window opens */
    uint32_t window; /* ticks to wait for a trigger edge, or 0 to need none */
    uint32_t dwell;  /* in 1/256 tick */
    uint16_t sequence;
    uint8_t steps;
    /* The outcome. `start` becomes the tick of the first latch. */
    uint8_t status, done;
    uint16_t slip; /* the most ticks by which a latch followed its time */
    uint16_t held; /* the state afterwards */
    uint8_t indices[2 * PL_MAX_STEPS];
} pl_slot;

typedef struct {
    uint16_t index;
    uint32_t tick;
} pl_state;

void pl_sequencer_reset(void);

/* The slot to fill in before pl_sequencer_push(), or NULL if the queue is full. */
volatile pl_slot *pl_sequencer_vacancy(void);
void pl_sequencer_push(void);

/* The oldest slot if it is over, or NULL. It stays until pl_sequencer_pop(). */
const volatile pl_slot *pl_sequencer_finished(void);
void pl_sequencer_pop(void);

/* End every queued slot where it stands. */
void pl_sequencer_cancel(void);

/* Cancel, and latch a word now. Returns the tick. */
uint32_t pl_sequencer_set(uint16_t index, const uint8_t *word, uint8_t count);

/* What was latched last. */
pl_state pl_sequencer_state(void);

#endif
