"""Channel models, the SimPy slot loop, scoring and sweeps."""
