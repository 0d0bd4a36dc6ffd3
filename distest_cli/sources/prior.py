"""The law of the true value, on its range mapped to [-1, 1]."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
from scipy import special
from torch import Tensor

from distest_cli.base.settings import Marginal

Values = TypeVar("Values", np.ndarray, Tensor, float)


@dataclass(frozen=True)
class Scale:
    """The map between the user's units and [-1, 1], where the sums keep their precision."""

    centre: float
    half: float

    @classmethod
    def spanning(cls, low: float, high: float) -> Self:
        return cls(float(low + high) / 2, float(high - low) / 2)

    def to_user(self, values: Values) -> Values:
        return self.centre + self.half * values

    def to_unit(self, values: Values) -> Values:
        return (values - self.centre) / self.half

    def restore(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return estimates and their std in the user's units."""
        return self.to_user(mean), self.half * np.sqrt(variance)

    def squares(self, means: np.ndarray, points: np.ndarray) -> np.ndarray:
        return (means - points) ** 2

    def errors(self, estimates: np.ndarray, truth: np.ndarray) -> np.ndarray:
        """Return errors [rows, components]; here there is one component."""
        return (estimates - truth)[:, None]

    @property
    def weights(self) -> np.ndarray:
        return np.ones(1)


@dataclass(frozen=True)
class Prior:
    """An angle's ``period`` is on the unit scale."""

    settings: Marginal
    period: float = field(default=0.0, kw_only=True)

    @property
    def scale(self) -> Scale:
        return Scale.spanning(self.settings.low, self.settings.high)

    @property
    def _gaussian(self) -> tuple[float, float, float, float]:
        """Mean, standard deviation, and the uncut distribution function at both ends."""
        s = self.settings
        mean = 0.0 if s.mean is None else self.scale.to_unit(s.mean)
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
