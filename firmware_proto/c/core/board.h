/* What a port calls. The core is C99, with no heap, and knows no hardware but hal.h. */
#ifndef PL_BOARD_H
#define PL_BOARD_H

#include <stdbool.h>
#include <stdint.h>

/* Load the table, latch the safe state and greet the host. */
void pl_boot(void);

/* Take one byte from the host, and carry out the command that it completes. */
void pl_receive(uint8_t byte);

/* Report finished slots and notice a silent host. Call it after pl_alarm(), and every 50 ms. */
void pl_poll(void);

/* The alarm of hal_alarm() went off at `tick`, and `latched` the word or did not.
 * This alone may interrupt the other calls. */
void pl_alarm(uint32_t tick, bool latched);

#endif
