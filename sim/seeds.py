"""Independent random streams from a scenario's seed."""

import zlib

import numpy as np


def stream(seed: int, purpose: str) -> np.random.Generator:
    """The generator for one purpose. Drawing from one stream never moves another."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])
