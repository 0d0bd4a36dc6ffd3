"""Rows as the steps of a time series, which is how a design with memory must meet them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distest_cli.sources.calibration.rows import PARTS, Rows

RUN_IN = 1000  # steps before an excerpt, in which even the slowest design finds the true value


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
