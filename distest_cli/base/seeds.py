"""Named random streams, so that no step depends on what was drawn before it."""

import zlib

import numpy as np


def stream(seed: int, *names: object) -> np.random.Generator:
    """Return the generator for one purpose. Draws are made on the CPU whatever the device."""
    return np.random.default_rng([seed, *(zlib.crc32(str(name).encode()) for name in names)])
