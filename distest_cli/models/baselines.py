"""The one-bit designs that need no training."""

import math

import numpy as np

from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.sources.additive import Response
from distest_cli.sources.prior import Prior
from distest_cli.theory.edges import Edges

BINARY = Scheme("binary", 1)


def sine(prior: Prior) -> Response:
    """Return G(x) = (1 + sin(π x / 2)) / 2 on the prior's range, continued beyond it."""

    def response(readings: np.ndarray) -> np.ndarray:
        ones = (1 + np.sin(math.pi / 2 * prior.scale.to_unit(readings))) / 2
        return np.stack([1 - ones, ones], -1)[None]

    return response


def threshold(prior: Prior) -> Quantizer:
    """Return the threshold at the prior's centre, taken as its median."""
    theta = np.linspace(-1, 1, 4097)
    median = np.interp([0.5], prior.cdf(theta), theta)
    step = Edges(prior.scale.to_user(median), np.array([0, 1]))
    return Quantizer.of_edges(BINARY, [step], prior.settings.low, prior.settings.high)


def pcrlb(sensors: int, failure_prob: float = 0.0) -> float:
    """Return the noiseless sine's Cramér–Rao value on [-1, 1]: a reference line, not a floor."""
    return 4 / (math.pi**2 * sensors * (1 - failure_prob))
