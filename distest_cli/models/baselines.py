"""The designs that need no training."""

import math
from dataclasses import dataclass

import numpy as np

from distest_cli.base.settings import SAME_RATE
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.sources.additive import AdditiveWorld, Response
from distest_cli.sources.lattice import centres
from distest_cli.sources.prior import Prior
from distest_cli.theory.edges import Edges
from distest_cli.theory.lloyd import best_partition

BINARY = Scheme("binary", 1)
CELLS, SHARED_LEVELS = 512, 7  # of the readings and of a shared error, for a Lloyd–Max quantizer


def sine(prior: Prior, reach: float = math.inf) -> Response:
    """Return G(x) = (1 + sin(π x / 2)) / 2 for the prior's range ±1, held beyond ±``reach``."""

    def response(readings: np.ndarray) -> np.ndarray:
        ones = (1 + np.sin(math.pi / 2 * prior.scale.to_unit(readings).clip(-reach, reach))) / 2
        return np.stack([1 - ones, ones], -1)[None]

    return response


def threshold(prior: Prior) -> Quantizer:
    """Return the threshold at the prior's centre, taken as its median."""
    theta = np.linspace(-1, 1, 4097)
    median = np.interp([0.5], prior.cdf(theta), theta)
    step = Edges(prior.scale.to_user(median), np.array([0, 1]))
    return Quantizer.of_edges(BINARY, [step], prior.settings.low, prior.settings.high)


@dataclass(frozen=True)
class ReadingLaw:
    """One kind's ascending ``readings`` with their ``chances``, and the ``span`` of an ADC."""

    readings: np.ndarray
    chances: np.ndarray
    span: tuple[float, float]

    def cuts(self, method: str, count: int) -> np.ndarray:
        if method == "uniform":
            return np.linspace(*self.span, count + 1)[1:-1]
        centred = self.readings - self.chances @ self.readings
        _, parts = best_partition(centred, self.chances, count)
        mass, moment = (np.bincount(parts, self.chances * x) for x in (1, self.readings))
        points = moment[mass > 0] / mass[mass > 0]
        return (points[1:] + points[:-1]) / 2


def same_rate(method: str, bits: int, kinds: list[ReadingLaw]) -> Quantizer:
    """Return a textbook quantizer for each kind of sensor.

    "uniform" has equal cells, and "lloyd_max" those that best keep the reading. "dithered" rounds
    at random to one of the two nearest of evenly spaced levels, and so keeps the reading's mean.
    """
    scheme, count = Scheme("onehot", bits), 2**bits
    if method == "dithered":
        levels = [np.linspace(*kind.span, count) for kind in kinds]
        return Quantizer(scheme, levels, [np.eye(count)] * len(kinds))
    cuts = (kind.cuts(method, count) for kind in kinds)
    edges = [Edges(each, np.arange(len(each) + 1)) for each in cuts]
    return Quantizer.of_edges(scheme, edges, *np.array([kind.span for kind in kinds]).T)


def _reading_laws(world: AdditiveWorld) -> list[ReadingLaw]:
    """A reading's law is the prior's, smoothed by the noise. An ADC spans the prior's range."""
    (nodes, weights), prior, laws = world.prior.nodes(CELLS // 2), world.prior, []
    for noise, scale in zip(world.noises, world.scales, strict=True):
        end = 1 + min(noise.reach(1e-4), 10 * noise.sigma) + 4 * scale * world.shared
        cuts = np.linspace(-end, end, CELLS + 1)
        below = sum(
            share * weights @ noise.cdf(cuts[1:-1] - nodes[:, None] - scale * state.offset)
            if noise.sigma
            else prior.cdf(cuts[1:-1])
            for share, state in world.states(SHARED_LEVELS)
        )
        readings = prior.scale.to_user(end * centres(CELLS))
        span = prior.settings.low, prior.settings.high
        laws.append(ReadingLaw(readings, np.diff(below, prepend=0, append=1).clip(0), span))
    return laws


def response_of(method: str, world: AdditiveWorld, bits: int) -> Response:
    """Return the sensors' end of one of the baselines that need no training."""
    if method in SAME_RATE:
        return same_rate(method, bits, _reading_laws(world))
    if method == "threshold":
        return threshold(world.prior)
    return sine(world.prior, 1 if method == "sine_clipped" else math.inf)


def pcrlb(sensors: int, failure_prob: float = 0.0) -> float:
    """Return the noiseless sine's Cramér–Rao value on [-1, 1]: a reference line, not a floor."""
    return 4 / (math.pi**2 * sensors * (1 - failure_prob))
