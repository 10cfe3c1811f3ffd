"""The Pico's image on an emulated RP2040, with models of what is wired to it."""
