"""The law of the true value, on its range mapped to [-1, 1]."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
from scipy import special
from torch import Tensor

from distest_cli.base.settings import PriorSettings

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


@dataclass(frozen=True)
class Prior:
    settings: PriorSettings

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

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        if self.settings.kind == "gaussian":
            mean, std, low, high = self._gaussian
            return np.clip(mean + std * special.ndtri(rng.uniform(low, high, size)), -1, 1)
        if self.settings.kind == "beta":
            return 2 * rng.beta(self.settings.a, self.settings.b, size) - 1
        return rng.uniform(-1, 1, size)

    def nodes(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the centres of ``size`` equal cells and the probability of each."""
        edges = np.linspace(-1, 1, size + 1)
        return (edges[1:] + edges[:-1]) / 2, np.diff(self.cdf(edges)).clip(0)

    @cached_property
    def variance(self) -> float:
        nodes, weights = self.nodes(1 << 15)
        return float(weights @ (nodes - weights @ nodes) ** 2)
