/* What the parts of this port call of one another. */
#ifndef PL_MEGA_PORT_H
#define PL_MEGA_PORT_H

#include <stdbool.h>

/* Set by the interrupt that has called pl_alarm(), so that the main loop does not sleep on it. */
extern volatile bool alarm_went_off;

void outputs_init(void);
void eeprom_init(void);

#endif
