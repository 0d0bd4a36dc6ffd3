"""Two sensor functions. They need nothing from distest."""

import numpy as np


def read(theta, rng, gain=1.0):
    """An amplifier with noise at its input, which saturates. theta is [samples]."""
    return np.clip(gain * (theta + rng.normal(0, 0.2, len(theta))), -0.8, 0.8)


def photons(theta, rng, brightness=20.0):
    """Two detectors count the light from a lamp between them: [samples, 2] whole numbers."""
    distances = np.stack([1.5 + theta, 1.5 - theta], axis=1)
    return rng.poisson(brightness / distances**2)
