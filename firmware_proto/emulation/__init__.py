"""Boards with no hardware: the virtual one in Python, and the firmware in emulators."""
