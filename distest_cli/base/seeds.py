"""Named random streams, so that no step depends on what was drawn before it."""

import math
import secrets
import zlib

import numpy as np


def stream(seed: int, *names: object) -> np.random.Generator:
    """Return the generator for one purpose. Draws are made on the CPU whatever the device."""
    return np.random.default_rng([seed, *(zlib.crc32(str(name).encode()) for name in names)])


class SecretGenerator:
    """Uniform numbers from the system's secure source, for draws that must never be repeated."""

    def random(self, shape: tuple[int, ...]) -> np.ndarray:
        words = np.frombuffer(secrets.token_bytes(4 * math.prod(shape)), np.uint32)
        return words.reshape(shape) / 2**32
