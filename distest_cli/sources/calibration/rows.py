"""Calibration rows, and the blocks by which some are held out."""

import hashlib
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

PARTS = 5
TEST_PART = 2


def widened(low: float, high: float) -> tuple[float, float]:
    """Return a range that is up to 2% wider, so that what is stored shows neither of its ends.

    >>> from distest_cli.sources.calibration.rows import widened
    >>> widened(61.37, 288.0)
    (60.5, 288.5)
    """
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
