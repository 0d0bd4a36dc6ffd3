"""A time series to train on, with the faults that are expected, and the searches' tools."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.models.channel import Channel
from distest_cli.models.design import Design
from distest_cli.models.scheme import Scheme
from distest_cli.sources.calibration.folds import FOLDS, in_validation_blocks
from distest_cli.sources.calibration.time_series import TimeSeries
from distest_cli.sources.prior import Scale
from distest_cli.sources.space import Space, points_of
from distest_cli.training.calibration.cut_gains import totals_by

FAULTY_STEPS, MOST_REPEATS = 12_000, 8  # a short series meets several draws of the faults
COVERED = 0.96  # share of validation's errors within 2 std; new rows fare a few points worse
LEAST_GAIN = 0.002  # share of the score, for which a knob is turned
OFFSPRING, PARENTS, SPREAD = 16, 5, 0.6  # of each generation; the first one's spread
CLUSTERED, SWEEPS = 3000, 6  # points and rounds of k-means


@dataclass(frozen=True)
class Validated:
    """A design, and its mean squared error on rows that it was not fitted to, in user's units."""

    design: Design
    mse: float


@dataclass(frozen=True)
class Trial:
    """``blocks`` numbers the validation block of each step that has a true value.

    The series may repeat its ``rows``, of which there were so many.
    """

    s: Settings
    series: TimeSeries
    scale: Scale | Space
    blocks: np.ndarray
    rows: int

    @classmethod
    def of(cls, s: Settings, series: TimeSeries, scale: Scale | Space, most: int) -> Self:
        """Return a trial of about ``most`` steps, or fewer."""
        series, repeats = series.thinned(most), 1
        if s.robust.failure_prob or s.robust.flip_prob:
            repeats = int(np.clip(min(most, FAULTY_STEPS) // len(series), 1, MOST_REPEATS))
        blocks = np.tile(in_validation_blocks(series.rows).blocks, repeats)
        return cls(
            s,
            series[np.tile(np.arange(len(series)), repeats)],
            scale,
            blocks,
            len(blocks) // repeats,
        )

    def thinned(self, most: int) -> Self:
        if len(self.series) <= most:
            return self
        scored, kept = self.series.excerpts(most)
        series = self.series.only(scored)[kept]
        return replace(self, series=series, blocks=self.blocks[scored[self.known]])

    @property
    def scheme(self) -> Scheme:
        return Scheme(self.s.scheme, self.s.bits)

    @cached_property
    def known(self) -> np.ndarray:
        return self.series.known

    @cached_property
    def points(self) -> np.ndarray:
        """The true values [known steps, coordinates], on the unit scale."""
        return points_of(self.scale, self.series.truth[self.known])

    @cached_property
    def folds(self) -> list[np.ndarray]:
        """Masks of the known steps that each fold holds out."""
        return [held for fold in range(FOLDS) if (held := self.blocks % FOLDS == fold).any()]

    @property
    def fittings(self) -> list[np.ndarray]:
        """Masks of the known steps that each fold is fitted to, and last of them all."""
        return [*(~held for held in self.folds), np.ones(len(self.points), bool)]

    def channel_with(self, failure_prob: float) -> Channel:
        shape, s = self.series.readings.shape, self.s
        return Channel.drawn(shape, s.bits, failure_prob, s.robust.flip_prob, self.stream("faults"))

    @cached_property
    def channel(self) -> Channel:
        return self.channel_with(self.s.robust.failure_prob)

    def stream(self, name: str) -> np.random.Generator:
        return stream(self.s.seed, "memory", name)

    def mse(self, means: np.ndarray) -> float:
        """Return the MSE, in the user's units, of estimates on the unit scale."""
        means = means[:, 0] if isinstance(self.scale, Scale) else means
        estimates = self.scale.restore(means, np.zeros_like(means))[0]
        squares = self.scale.errors(estimates, self.series.truth[self.known]) ** 2
        return float(np.mean(squares @ self.scale.weights))


def turn_knobs(
    score: Callable[[np.ndarray], float],
    knobs: np.ndarray,
    bounds: np.ndarray,
    free: Sequence[int],
    turns: Iterable[float],
) -> np.ndarray:
    """Return the knobs [..., knobs] at a local minimum, by a pattern search within ``bounds``.

    Each free knob is turned by the same amount in every row, for as long as that pays.
    """
    scores: dict[bytes, float] = {}

    def at(place: np.ndarray) -> float:
        if (key := place.round(6).tobytes()) not in scores:
            scores[key] = score(place)
        return scores[key]

    for turn in np.repeat(list(turns), 2):
        for knob in free:
            for move in (turn, -turn):
                shift = move * (np.arange(knobs.shape[-1]) == knob)
                while at(moved := (knobs + shift).clip(*bounds)) < (1 - LEAST_GAIN) * at(knobs):
                    knobs = moved
    return knobs


def evolve(
    scores: Callable[[list[np.ndarray]], list[float]],
    knobs: np.ndarray,
    bounds: np.ndarray,
    generations: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return knobs [..., knobs] by the cross-entropy method, with one shift for all the rows.

    ``scores`` takes a generation. It may be noisy, where a pattern search would stall.
    """
    size = knobs.shape[-1]
    shift, covariance = np.zeros(size), SPREAD**2 * np.eye(size)
    weights = np.log((PARENTS + 0.5) / np.arange(1, PARENTS + 1))
    weights /= weights.sum()
    low, high = bounds[0] - knobs.max(0), bounds[1] - knobs.min(0)
    for _ in range(generations):
        moves = rng.standard_normal((OFFSPRING // 2, size)) @ np.linalg.cholesky(covariance).T
        shifts = shift + np.r_[moves, -moves]
        ranks = np.argsort(scores([(knobs + each).clip(*bounds) for each in shifts]))
        moves = shifts[ranks[:PARENTS]].clip(low - 0.5, high + 0.5) - shift
        shift = shift + weights @ moves
        covariance = 0.7 * covariance + 0.3 * (weights * moves.T) @ moves
    return (knobs + shift).clip(*bounds)


def clusters(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return up to ``count`` centres by k-means, started as k-means++ is."""
    points = points[rng.permutation(len(points))[:CLUSTERED]]
    centres, squares = [points[0]], np.full(len(points), math.inf)
    for _ in range(count - 1):
        squares = np.minimum(squares, np.square(points - centres[-1]).sum(1))
        if squares.sum() > 1e-20:
            centres.append(points[rng.choice(len(points), p=squares / squares.sum())])
    means = np.array(centres)
    for _ in range(SWEEPS):
        cells = np.unique(cdist(points, means).argmin(1), return_inverse=True)[1]
        means = totals_by(cells, points) / np.bincount(cells)[:, None]
    return means
