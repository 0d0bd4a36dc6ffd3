"""True values with their readings: as rows, as a time series, and in folds for validation."""

import hashlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distest_cli.sources.space import Space, points_of

PARTS = 5
TEST_PART = 2
RUN_IN = 1000  # steps before an excerpt, in which even the slowest design finds the true value
FOLDS = 4
SET_POINTS = range(8, 41)  # with fewer, leaving one out tests only extrapolation
SAME_RUN = 0.1  # standard deviations within which neighbouring true values count as one run


def widened(low: float, high: float) -> tuple[float, float]:
    """Return a range that is up to 2% wider, so that what is stored shows neither of its ends."""
    step = 10.0 ** math.floor(math.log10((high - low or abs(high) or 1) / 150))
    return (math.floor(low / step) - 0.5) * step, (math.ceil(high / step) + 0.5) * step


@dataclass(frozen=True)
class Rows:
    """True values [rows], readings [rows, columns] with NaN where missing, and block numbers.

    Neighbouring rows are alike, so rows are only ever held out by whole blocks.
    """

    truth: np.ndarray
    readings: np.ndarray
    blocks: np.ndarray

    def __len__(self) -> int:
        return len(self.truth)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(self.truth[rows], self.readings[rows], self.blocks[rows])

    @property
    def rows(self) -> "Rows":
        """Those that are scored: all, unless they are the steps of a time series."""
        return self

    @property
    def mark(self) -> str:
        """A hash of the values, which stays the same when their table is saved in another way."""
        values = np.nan_to_num(np.c_[self.truth, self.readings].clip(-1e38, 1e38), nan=-np.inf)
        return hashlib.sha256((values.astype(np.float32) + 0.0).tobytes()).hexdigest()

    def split(self, part: int) -> tuple[Self, Self]:
        """Return the rows outside and inside one of the parts that the blocks are dealt into."""
        inside = self.blocks % PARTS == part
        return self[~inside], self[inside]

    def thinned(self, most: int) -> Self:
        """Return at most ``most`` rows, in order: random, so that no cycle aliases."""
        if len(self) <= most:
            return self
        return self[np.sort(np.random.default_rng(0).choice(len(self), most, replace=False))]

    def levels(self, least: int = 24, most: int = 256) -> np.ndarray:
        """Return each row's level: its true value, merged with others if readings are few."""
        _, value = np.unique(self.truth, return_inverse=True)
        sizes = np.bincount(value, np.isfinite(self.readings).sum(1))
        if len(sizes) <= most and np.median(sizes) >= least / 6:
            return value
        step = max(least, sizes.sum() / most)
        return np.unique((sizes.cumsum() - sizes / 2) // step, return_inverse=True)[1][value]

    def pools(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return each row's level, and all the readings at each level."""
        level = self.levels()
        order = np.argsort(level, kind="stable")
        parts = np.split(self.readings[order], np.bincount(level).cumsum()[:-1])
        return level, [part[np.isfinite(part)] for part in parts]


@dataclass(frozen=True)
class TimeSeries(Rows):
    """A time series.

    Every step, in order. ``resets`` [rows] marks those at which both ends start anew. A step whose
    true value is NaN is not scored or fitted to, but it still moves both ends on.
    """

    resets: np.ndarray

    @classmethod
    def around(
        cls, rows: Rows, places: np.ndarray, readings: np.ndarray, beginnings: Sequence[int]
    ) -> Self:
        """Return the series of all the ``readings``, in which a mask marks the ``rows``' places."""
        nearest = (places.cumsum() - 1).clip(0)
        resets = np.isin(np.arange(len(places)), [0, *beginnings])
        return cls(rows.truth[nearest], readings, rows.blocks[nearest], resets).only(places)

    def __getitem__(self, steps: np.ndarray) -> Self:
        """Return some steps. Where one does not follow the one before, both ends are reset."""
        steps = np.arange(len(self))[steps]
        resets = self.resets[steps] | (np.diff(steps, prepend=-2) != 1)
        return type(self)(self.truth[steps], self.readings[steps], self.blocks[steps], resets)

    @property
    def known(self) -> np.ndarray:
        return np.isfinite(self.truth.reshape(len(self), -1)[:, 0])

    @property
    def rows(self) -> Rows:
        known = self.known
        return Rows(self.truth[known], self.readings[known], self.blocks[known])

    def taken(self, periods: np.ndarray) -> np.ndarray:
        """Return the readings with their gaps filled in, as the sensors themselves had them.

        A gap is a message that was lost, so its sensor moved on. Readings are interpolated, but
        held if the true value has ``periods``, since they may then be angles.
        """
        if not (gaps := np.isnan(self.readings)).any():
            return self.readings
        readings, steps = self.readings.copy(), np.arange(len(self))
        for column, absent in zip(readings.T, gaps.T, strict=True):
            if not absent.all():
                places = np.maximum.accumulate(steps * ~absent) if periods.any() else steps
                column[absent] = np.interp(places[absent], steps[~absent], column[~absent])
        return readings

    @property
    def pieces(self) -> list[slice]:
        ends = [*np.flatnonzero(self.resets).tolist(), len(self)]
        return list(itertools.starmap(slice, itertools.pairwise(ends)))

    def only(self, steps: np.ndarray) -> Self:
        """Return the series with no true value outside a mask."""
        truth = self.truth.copy()
        truth[~steps] = np.nan
        return replace(self, truth=truth)

    def of_columns(self, columns: list[int]) -> Self:
        readings = self.readings[:, columns]
        return replace(self, readings=readings).only(np.isfinite(readings).any(1))

    def split(self, part: int) -> tuple[Self, Self]:
        """Both halves keep every step, and each has only its own true values."""
        inside = self.blocks % PARTS == part
        return self.only(~inside), self.only(inside)

    def thinned(self, most: int) -> Self:
        if len(self) <= most:
            return self
        scored, kept = self.excerpts(most)
        return self.only(scored)[kept]

    def excerpts(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Return masks of a stretch of each block, and of about ``most`` steps with run-ins too."""
        known = np.flatnonzero(self.known)
        blocks = np.split(known, np.flatnonzero(np.diff(self.blocks[known])) + 1)
        share = max(most // len(blocks), 2)
        run_in, scored, kept = min(RUN_IN, share // 2), *np.zeros((2, len(self)), bool)
        for steps in blocks:
            first = steps[max(len(steps) - share + run_in, 0) // 2]
            stop = min(first + share - run_in, steps[-1] + 1)
            scored[first:stop] = kept[max(first - run_in, 0) : stop] = True
        return scored, kept


def persistence(rows: Rows, scale: Space) -> float:
    """Return the correlation of each row's true value with the next row's."""
    points = points_of(scale, rows.truth)
    points = points - points.mean(0)
    return float((points[1:] * points[:-1]).sum() / (np.square(points).sum() + 1e-300))


def is_sorted(rows: Rows) -> bool:
    """Say whether the rows are in the order of a true value, which would look like a slow one."""
    steps = np.diff(rows.truth.reshape(len(rows), -1), axis=0)
    return bool(((steps >= 0).all(0) | (steps <= 0).all(0)).any())


def _run_middles(truth: np.ndarray) -> np.ndarray:
    """Return, for each row, the middle row of its run of near-equal true values."""
    scaled = truth / (SAME_RUN * truth.std(0) + 1e-300)
    rows = scaled.tolist()
    starts = [0]
    for index, row in enumerate(rows):
        if any(abs(a - b) > 1 for a, b in zip(row, rows[starts[-1]], strict=True)):
            starts.append(index)
    sizes = np.diff([*starts, len(rows)])
    return np.repeat(starts + sizes // 2, sizes)


def in_validation_blocks(rows: Rows) -> Rows:
    """Return the rows in blocks that share no set point and no run of near-equal rows.

    A design that only recognises the few true values of its table would otherwise pass.
    """
    truth = rows.truth.reshape(len(rows), -1)
    values, blocks = np.unique(truth, axis=0, return_inverse=True)
    if len(values) not in SET_POINTS or len(rows) < 4 * len(values):
        blocks = rows.blocks[_run_middles(truth)]
        if len(np.unique(blocks)) < SET_POINTS.start:
            blocks = rows.blocks
    return replace(rows, blocks=np.unique(blocks, return_inverse=True)[1].ravel())


def folds_of(rows: Rows) -> Iterator[tuple[Rows, Rows]]:
    """Yield the rows to fit and the rows to score, for each fold that has both."""
    for fold in range(FOLDS):
        inside = rows.blocks % FOLDS == fold
        if inside.any() and not inside.all():
            yield rows[~inside], rows[inside]


def mean_of(rows: Rows, scale: Space) -> np.ndarray:
    """Return the mean true value; an angle's is taken on its circle."""
    mean = scale.to_unit(rows.truth).mean(0, keepdims=True)
    return scale.restore(mean, np.zeros_like(mean))[0][0]
