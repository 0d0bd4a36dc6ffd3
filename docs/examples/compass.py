"""A sensor function of an angle."""

import numpy as np


def read(theta, rng):
    """Two kinds of sensor, along the two axes of a compass."""
    return np.c_[np.cos(theta), np.sin(theta)] + rng.normal(0, 0.7, (len(theta), 2))
