"""A sensor function with two arguments that may be unknown."""


def read(theta, rng, gain=1.0, offset=0.0):
    return gain * theta + offset + rng.normal(0, 0.2, len(theta))
