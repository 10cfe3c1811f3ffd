/* The Mega's limits, but with the virtual board's need of no notice, so that the two compare. */
#pragma once
#include "../mega2560/config.h"
#undef PL_LEAD_US
#define PL_LEAD_US 0
