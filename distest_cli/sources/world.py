"""What scoring asks of simulated sensors, whether their laws are known or only sampled."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import torch
from scipy import special

from distest_cli.base.link import Link
from distest_cli.sources.lattice import JointPrior
from distest_cli.sources.prior import Prior
from distest_cli.sources.rows import TimeSeries
from distest_cli.theory.law import MessageLaw


class World(Protocol):
    """The prior of the true value, the sensors that read it, and the link that they report over."""

    @property
    def sampled(self) -> bool:
        """Whether its laws come from samples, and so have errors of their own."""

    @property
    def prior(self) -> Prior | JointPrior: ...

    @property
    def link(self) -> Link: ...

    @property
    def kinds(self) -> int: ...

    @property
    def can_read(self) -> bool:
        """Whether ``readings`` may be called. A stored run does not run a user's function."""

    @property
    def side(self) -> int:
        """The nodes along each component that show a law in full detail."""

    def readings(self, theta: np.ndarray, sensors: int, rng: np.random.Generator) -> np.ndarray:
        """Return fresh readings [trials, sensors] in the user's units, for θ on the unit scale."""

    def law(self, quantizer: Any, size: int, device: torch.device, /) -> MessageLaw:
        """Return the message law on about ``size`` nodes along each component."""

    def fine_law(self, quantizer: Any, sensors: int, device: torch.device, /) -> MessageLaw:
        """Return the message law on nodes that are fine enough for so many sensors."""

    def replicas(
        self, quantizer: Any, like: MessageLaw, count: int, rng: np.random.Generator, /
    ) -> Iterator[MessageLaw]:
        """Yield laws that are as far from ``like`` as it is from the truth; none if it is exact."""

    def pooled(self, information: np.ndarray) -> float | np.ndarray:
        """Return the Fisher information of all the sensors, from each kind's."""


@dataclass(frozen=True)
class Moving:
    """A world whose true value moves.

    So many ``sensors`` of a world, in which each step has this ``correlation`` with the last.
    """

    world: World
    correlation: float
    sensors: int

    def paths(
        self, count: int, steps: int, run_in: int, rng: np.random.Generator
    ) -> Iterator[TimeSeries]:
        """Yield independent paths, each a block. The first ``run_in`` steps are not to be scored.

        Their starts are spread evenly over the prior, which a slow path would not cover.
        """
        from distest_cli.theory.loops.filters import autoregressive

        prior, places = self.world.prior, np.arange(steps)
        assert isinstance(prior, Prior)
        starts = special.ndtri((rng.permutation(count) + rng.random(count)) / count)
        for block, start in enumerate(starts):
            shocks = math.sqrt(1 - self.correlation**2) * rng.standard_normal(steps - 1)
            scores = autoregressive(np.r_[start, shocks], self.correlation)
            theta = prior.quantile(special.ndtr(scores))
            readings = self.world.readings(theta, self.sensors, rng)
            path = TimeSeries(
                prior.scale.to_user(theta), readings, np.full(steps, block), places == 0
            )
            yield path.only(places >= run_in)

    def series(self, count: int, steps: int, run_in: int, rng: np.random.Generator) -> TimeSeries:
        """Return the paths end to end."""
        parts = (vars(path).values() for path in self.paths(count, steps, run_in, rng))
        return TimeSeries(*map(np.concatenate, zip(*parts, strict=True)))
