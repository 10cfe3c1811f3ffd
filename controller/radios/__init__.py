"""Radios: what carries pilots and data between the base station and the users."""
