"""Sensor functions whose laws are known in closed form, and what follows from those laws."""

import itertools

import numpy as np
from scipy import stats

SIGMA = (1 / 3 / 10**0.8) ** 0.5  # 8 dB
ANCHORS = np.array([[0, 100], [10, 100], [4, 106]])
ROOM = {"low": [0, 100], "high": [10, 106]}


def gaussian(theta, rng):
    return theta + rng.normal(0, SIGMA, len(theta))


def counts(theta, rng):
    return rng.poisson(6 + 5 * theta)


def saturated(theta, rng):
    return 5e6 + np.clip(1000 * theta + rng.normal(0, 200, len(theta)), -700, 700)


def fading(theta, rng):
    return 1e-9 * np.exp(2 * theta) * rng.exponential(size=len(theta))


def spiky(theta, rng):
    """Now and then a reading is an error code."""
    return np.where(rng.random(len(theta)) < 0.02, 1e6, theta + rng.normal(0, 0.1, len(theta)))


def ranges(theta, rng):
    distances = np.linalg.norm(theta[:, None] - ANCHORS, axis=2)
    return distances + rng.normal(0, 0.5, distances.shape)


def _saturated_below(x, theta):
    x = x - 5e6
    return np.where(x <= -700, 0, np.where(x > 700, 1, stats.norm.cdf(x, 1000 * theta, 200)))


# P(reading < x | θ)
BELOW = {
    gaussian: lambda x, theta: stats.norm.cdf(x, theta, SIGMA),
    counts: lambda x, theta: stats.poisson.cdf(np.ceil(x) - 1, 6 + 5 * theta),
    saturated: _saturated_below,
    fading: lambda x, theta: stats.expon.cdf(x, scale=1e-9 * np.exp(2 * theta)),
    spiky: lambda x, theta: 0.98 * stats.norm.cdf(x, theta, 0.1) + 0.02 * (x > 1e6),
}


def cell_chances(edges, below, num_messages):
    """Return γ [nodes, messages] from P(reading < edge) [nodes, edges]."""
    return np.diff(below, prepend=0, append=1) @ np.eye(num_messages)[edges.messages]


def brute_force(design, theta, laws, failure=0.0):
    """Return the MSE of the deployed rule and of the best, over every pattern of messages.

    ``theta`` [nodes, components] are equally likely, and ``laws`` has each sensor's γ at them.
    """
    num_messages = laws[0].shape[1]
    patterns = np.array(
        list(itertools.product(range(-bool(failure), num_messages), repeat=len(laws)))
    )
    joint = np.ones((len(patterns), len(theta))) / len(theta)
    for law, sent in zip(laws, patterns.T, strict=True):
        joint *= np.c_[(1 - failure) * law, np.full(len(law), failure)].T[sent]
    best = joint @ theta / (joint.sum(1, keepdims=True) + 1e-300)
    deployed = design.estimate(patterns)[0].reshape(len(patterns), -1)
    return [(joint * ((theta - f[:, None]) ** 2).sum(2)).sum() for f in (deployed, best)]


def amplifier(theta, rng, gain=1.0, offset=0.0):
    assert isinstance(gain, float) and isinstance(offset, float)
    return gain * theta + offset + rng.normal(0, 0.2, len(theta))


def compass(theta, rng, turn=0.0):
    """Its two axes, for a heading in degrees."""
    angles = np.radians(theta + turn)
    return np.c_[np.cos(angles), np.sin(angles)] + rng.normal(0, 0.7, (len(theta), 2))
