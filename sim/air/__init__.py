"""Runs on IQ samples: the built-in sample channel, real radios, and recordings."""

from sim.air.assembly import open_air

__all__ = ["open_air"]
