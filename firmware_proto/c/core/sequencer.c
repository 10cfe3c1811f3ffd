/* The main loop fills the queue and empties it, and pl_alarm() works through it in between. Each
 * counter is one byte and has one writer at a time, so nothing needs a lock. */
#include "sequencer.h"

#include <stddef.h>

#include "board.h"
#include "hal.h"
#include "store.h"

#if 256 % PL_QUEUE_DEPTH || PL_QUEUE_DEPTH > 128
#error "PL_QUEUE_DEPTH must be a power of two, up to 128"
#endif

static volatile pl_slot queue[PL_QUEUE_DEPTH];
static volatile uint8_t pushed, finished, popped, latches;
static volatile enum { IDLE, BEFORE_WINDOW, IN_WINDOW, STEPPING } phase;
static volatile pl_state state;
static volatile uint32_t due;
static volatile uint8_t due_fraction;

static volatile pl_slot *slot_at(uint8_t count)
{
    return &queue[count % PL_QUEUE_DEPTH];
}

static uint16_t next_index(const volatile pl_slot *slot)
{
    const volatile uint8_t *at = slot->indices + 2 * slot->done;
    return (uint16_t)(at[0] | (uint16_t)at[1] << 8);
}

static void record_latch(uint16_t index, uint32_t tick)
{
    state.index = index;
    state.tick = tick;
    latches++;
}

static void finish(volatile pl_slot *slot, uint8_t status)
{
    /* If the outputs last moved after a missed slot's start, no one state held throughout it. */
    const bool steady = slot->done || (int32_t)(slot->start - state.tick) >= 0;
    slot->status = status;
    slot->held = steady ? state.index : PL_INDEX_UNKNOWN;
    finished++;
}

static void begin_next(void)
{
    while (finished != pushed) {
        volatile pl_slot *const slot = slot_at(finished);
        hal_load(pl_store_word(next_index(slot)), pl_table.word_bytes);
        if (slot->window || (int32_t)(slot->start - hal_now()) >= PL_LEAD_US) {
            phase = slot->window ? BEFORE_WINDOW : STEPPING;
            due = slot->start;
            hal_alarm(due, slot->window ? 0 : PL_AT_TICK | PL_MARK);
            return;
        }
        finish(slot, PL_LATE);
    }
    phase = IDLE;
}

/* Note a latch and arm the next. False after the slot's last. */
static bool step(volatile pl_slot *slot, uint32_t tick)
{
    const uint32_t slip = tick - due;
    uint32_t dwell = slot->dwell;
    if (slip > slot->slip)
        slot->slip = slip > UINT16_MAX ? UINT16_MAX : (uint16_t)slip;
    if (!slot->done) {
        slot->start = tick;
        due_fraction = 0x80; /* so that steps round to the nearest tick */
    }
    record_latch(next_index(slot), tick);
    if (++slot->done == slot->steps)
        return false;
    hal_load(pl_store_word(next_index(slot)), pl_table.word_bytes);
    dwell += due_fraction;
    due_fraction = (uint8_t)dwell;
    due += dwell >> 8;
    hal_alarm(due, PL_AT_TICK);
    return true;
}

void pl_alarm(uint32_t tick, bool latched)
{
    volatile pl_slot *const slot = slot_at(finished);
    if (phase == BEFORE_WINDOW) {
        phase = IN_WINDOW;
        hal_alarm(slot->start + slot->window, PL_ON_EDGE | PL_MARK);
        return;
    }
    if (phase == IN_WINDOW) {
        phase = STEPPING;
        due = tick;
    }
    if (latched && step(slot, tick))
        return;
    finish(slot, latched ? PL_OK : PL_NO_EDGE);
    begin_next();
}

void pl_sequencer_reset(void)
{
    hal_cancel();
    pushed = finished = popped = 0;
    phase = IDLE;
}

volatile pl_slot *pl_sequencer_vacancy(void)
{
    return (uint8_t)(pushed - popped) < PL_QUEUE_DEPTH ? slot_at(pushed) : NULL;
}

void pl_sequencer_push(void)
{
    slot_at(pushed)->done = 0;
    slot_at(pushed)->slip = 0;
    pushed++;
    if (phase == IDLE)
        begin_next();
}

const volatile pl_slot *pl_sequencer_finished(void)
{
    return popped != finished ? slot_at(popped) : NULL;
}

void pl_sequencer_pop(void)
{
    popped++;
}

void pl_sequencer_cancel(void)
{
    hal_cancel();
    while (finished != pushed)
        finish(slot_at(finished), PL_CANCELLED);
    phase = IDLE;
}

uint32_t pl_sequencer_set(uint16_t index, const uint8_t *word, uint8_t count)
{
    pl_sequencer_cancel();
    hal_load(word, count);
    hal_latch();
    record_latch(index, hal_now());
    return state.tick;
}

pl_state pl_sequencer_state(void)
{
    pl_state copy;
    uint8_t before;
    do { /* again if a latch came between */
        before = latches;
        copy.index = state.index;
        copy.tick = state.tick;
    } while (before != latches);
    return copy;
}
