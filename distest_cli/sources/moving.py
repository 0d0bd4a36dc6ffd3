"""A simulated true value that moves. Its normal score is AR(1), so it keeps its prior."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from distest_cli.sources.calibration.time_series import TimeSeries
from distest_cli.sources.prior import Prior
from distest_cli.sources.world import World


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
