"""The rows that a user's class is fitted to: the training set of the built-in designs."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distest_cli.base.seeds import stream
from distest_cli.evaluation.holdout import trials_of
from distest_cli.search.task import TrainingTask
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.functions.tabulation import CHUNK
from distest_cli.sources.reduction import NODES, draw_samples
from distest_cli.sources.world import World

MOST_KEPT = 50_000_000  # readings of a larger training set, for the sake of memory
NEAR = 0.1  # of the noise's standard deviation: the most by which pooled samples' θ may differ

Pairs = tuple[np.ndarray, np.ndarray]  # true values, and readings [rows, sensors]


def _shuffled(size: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return so many places in a set, of which none is repeated until all have been taken."""
    return (
        rng.choice(size, count, replace=False)
        if count <= size
        else np.resize(rng.permutation(size), count)
    )


@dataclass(frozen=True)
class _Samples:
    """True values on the unit scale, and Q readings of each: [samples, kinds, Q]."""

    theta: np.ndarray
    readings: np.ndarray
    reach: float = 0.0

    def rows(self, count: int, sensors: int, rng: np.random.Generator) -> Pairs:
        """If Q is too few for the sensors, samples within ``reach`` in θ pool their readings.

        The built-in designs do the same within a node. ``theta`` must then be ascending.
        """
        size, kinds, repeats = self.readings.shape
        chosen, pool = _shuffled(size, count, rng), -(-sensors // (kinds * repeats))
        mates = chosen[:, None]
        if pool > 1 and self.reach:
            mates = (mates + np.arange(pool) - pool // 2).clip(0, size - 1)
            near = np.abs(self.theta[mates] - self.theta[chosen, None]) <= self.reach
            mates = np.where(near, mates, chosen[:, None])
        places = rng.integers(repeats, size=(count, 1)) + np.arange(sensors) // kinds
        owners = np.take_along_axis(mates, places // repeats % mates.shape[1], 1)
        return self.theta[chosen], self.readings[
            owners, np.arange(sensors) % kinds, places % repeats
        ]


@dataclass(frozen=True)
class TrainingSet:
    """Draws rows of a true value and every sensor's reading, in the user's units."""

    task: TrainingTask

    @cached_property
    def _worlds(self) -> list[tuple[float, World]]:
        """Each level of noise and of a shared error that training expects, with its chance."""
        if self.task.inputs.function:
            return [(1.0, self.task.knowledge().world)]
        return [*AdditiveWorld.mixture(self.task.settings.expected)]

    @cached_property
    def _sets(self) -> list[_Samples]:
        return [self._set(world, state) for state, (_, world) in enumerate(self._worlds)]

    def _set(self, world: World, state: int) -> _Samples:
        s, most = self.task.settings, MOST_KEPT // len(self._worlds)
        if not isinstance(world, AdditiveWorld):  # as many readings as a function's table has
            rng, kinds = stream(s.seed, "training rows"), world.kinds
            each = -(-max(s.readings_per_sample, s.k_f) // kinds)
            budget = min(s.samples * s.readings_per_sample, most) // (each * kinds)
            theta = world.prior.sample(max(budget, 1), rng)
            parts = np.array_split(theta, min(len(theta), -(-len(theta) * each * kinds // CHUNK)))
            drawn = np.concatenate([world.readings(part, each * kinds, rng) for part in parts])
            return _Samples(theta, drawn.reshape(len(theta), each, kinds).swapaxes(1, 2))
        theta, chunks = draw_samples(s, world, state)
        if s.knowledge == "noise":
            return _Samples(theta, np.zeros((len(theta), 1, 1)))
        readings = np.concatenate(list(itertools.islice(chunks, most // CHUNK)))
        order = theta[: len(readings)].argsort()
        reach = min(2 / NODES, NEAR * min(noise.sigma for noise in world.noises))
        return _Samples(theta[order], world.prior.scale.to_user(readings[order]), reach)

    def rows(self, count: int, rng: np.random.Generator, fresh: bool = False) -> Pairs:
        """Return what ``knowledge`` shows. ``fresh`` rows are drawn anew, if there is a model."""
        s, table = self.task.settings, self.task.rows
        if table:
            rows = trials_of(table, s.k_f, count, rng)
            rows = rows[np.resize(rng.permutation(len(rows)), count)]
            return rows.truth, rows.readings
        shares, parts = np.array([share for share, _ in self._worlds]), []
        for state, size in enumerate(rng.multinomial(count, shares / shares.sum())):
            world = self._worlds[state][1]
            if not size:
                continue
            if fresh or s.knowledge == "model":
                theta, readings = world.prior.sample(size, rng), None
            elif s.knowledge == "noise":
                theta, readings = self._sets[state].rows(size, 1, rng)[0], None
            else:
                theta, readings = self._sets[state].rows(size, s.k_f, rng)
            readings = world.readings(theta, s.k_f, rng) if readings is None else readings
            parts.append((world.prior.scale.to_user(theta), readings))
        order = rng.permutation(count) if len(parts) > 1 else slice(None)
        theta, readings = (np.concatenate(each)[order] for each in zip(*parts, strict=True))
        return theta, readings
