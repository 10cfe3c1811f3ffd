/* The parts around an emulated ATmega2560. */
#ifndef PL_MEGA_H
#define PL_MEGA_H

#include <simavr/sim_avr.h>

#define CYCLES_PER_US 16

static inline double mega_time_us(const avr_t *avr)
{
    return (double)avr->cycle / CYCLES_PER_US;
}

void chain_attach(avr_t *avr);
void eeprom_attach(avr_t *avr);
void serial_attach(avr_t *avr);

/* Take what the host has sent. It reaches the chip no earlier than the wall clock says. */
void serial_collect(avr_t *avr);

#endif
