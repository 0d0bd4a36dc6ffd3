"""The law of the true value, on its range mapped to [-1, 1]."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from distest_cli.base.settings import Marginal
from distest_cli.sources.space import Space


@dataclass(frozen=True)
class Prior:
    """The prior of one number. An angle's ``period`` is on the unit scale."""

    settings: Marginal
    period: float = field(default=0.0, kw_only=True)

    @cached_property
    def scale(self) -> Space:
        return Space.spanning(self.settings.low, self.settings.high)

    @property
    def _gaussian(self) -> tuple[float, float, float, float]:
        """Mean, standard deviation, and the uncut distribution function at both ends."""
        s = self.settings
        mean = 0.0 if s.mean is None else (s.mean - self.scale.centre) / self.scale.half
        std = 1 / 3 if s.std is None else s.std / self.scale.half
        return mean, std, special.ndtr((-1 - mean) / std), special.ndtr((1 - mean) / std)

    def cdf(self, theta: np.ndarray) -> np.ndarray:
        theta = np.clip(theta, -1, 1)
        if self.settings.kind == "gaussian":
            mean, std, low, high = self._gaussian
            return (special.ndtr((theta - mean) / std) - low) / (high - low)
        if self.settings.kind == "beta":
            return special.betainc(self.settings.a, self.settings.b, (theta + 1) / 2)
        return (theta + 1) / 2

    def quantile(self, shares: np.ndarray) -> np.ndarray:
        if self.settings.kind == "gaussian":
            mean, std, low, high = self._gaussian
            return np.clip(mean + std * special.ndtri(low + (high - low) * shares), -1, 1)
        if self.settings.kind == "beta":
            shares = special.betaincinv(self.settings.a, self.settings.b, shares)
        return 2 * shares - 1

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        if self.settings.kind == "beta":  # far quicker than its quantiles
            return 2 * rng.beta(self.settings.a, self.settings.b, size) - 1
        return self.quantile(rng.random(size))

    def nodes(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the centres of ``size`` equal cells and the probability of each."""
        edges = np.linspace(-1, 1, size + 1)
        return (edges[1:] + edges[:-1]) / 2, np.diff(self.cdf(edges)).clip(0)

    def nodes_between(self, cuts: np.ndarray, widest: int) -> tuple[np.ndarray, np.ndarray]:
        """Return Gauss's two nodes in each cell between ``cuts``, which keep its variance.

        A cell that is much more than 1 / ``widest`` of the range is first split evenly.
        """
        cuts = np.unique(np.r_[-1, cuts.clip(-1, 1), 1])
        parts = np.round(np.diff(cuts) * widest / 2).clip(1).astype(int)
        ends = np.interp(np.arange(parts.sum() + 1), np.r_[0, parts.cumsum()], cuts)
        nodes = ends[:-1, None] + np.diff(ends)[:, None] * (0.5 + np.array([-1, 1]) / 12**0.5)
        return nodes.ravel(), np.diff(self.cdf(ends)).clip(0).repeat(2) / 2

    @cached_property
    def variance(self) -> float:
        nodes, weights = self.nodes(1 << 15)
        return float(weights @ (nodes - weights @ nodes) ** 2)


@dataclass(frozen=True, eq=False)
class Histogram(Prior):
    """A prior as samples show it: the ``shares`` of equal cells of the settings' range."""

    shares: np.ndarray

    def cdf(self, theta: np.ndarray) -> np.ndarray:
        ends = np.linspace(-1, 1, len(self.shares) + 1)
        return np.interp(theta, ends, np.r_[0, self.shares.cumsum()] / self.shares.sum())
