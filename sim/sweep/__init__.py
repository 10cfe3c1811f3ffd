"""Sweeps: a scenario run over a grid of its keys, several trials at each point."""
