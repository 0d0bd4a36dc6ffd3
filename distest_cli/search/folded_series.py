"""A time series to train on, with its validation folds and the faults that are expected."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.models.channel import Channel
from distest_cli.models.scheme import Scheme
from distest_cli.sources.calibration.folds import FOLDS, in_validation_blocks
from distest_cli.sources.calibration.time_series import TimeSeries
from distest_cli.sources.space import Space, points_of

FAULTY_STEPS, MOST_REPEATS = 12_000, 8  # a short series meets several draws of the faults
COVERED = 0.96  # share of validation's errors within 2 std; new rows fare a few points worse


@dataclass(frozen=True)
class FoldedSeries:
    """A series that is cut into folds for cross-validation, and the channel that it meets.

    ``blocks`` numbers the validation block of each step that has a true value. The series may
    repeat its ``rows``, of which there were so many.
    """

    s: Settings
    series: TimeSeries
    scale: Space
    blocks: np.ndarray
    rows: int

    @classmethod
    def of(cls, s: Settings, series: TimeSeries, scale: Space, most: int) -> Self:
        """Return a series of about ``most`` steps, or fewer."""
        series, repeats = series.thinned(most), 1
        if s.robust.failure_prob or s.expected_flips:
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
    def taken(self) -> np.ndarray:
        """The readings at every step. The channel loses those that fill a gap."""
        return self.series.taken(self.scale.periods)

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
        drawn = Channel.drawn(shape, s.bits, failure_prob, s.expected_flips, self.stream("faults"))
        return drawn.losing(np.isnan(self.series.readings))

    @cached_property
    def channel(self) -> Channel:
        return self.channel_with(self.s.robust.failure_prob)

    def stream(self, name: str) -> np.random.Generator:
        return stream(self.s.seed, "memory", name)

    def mse(self, means: np.ndarray) -> float:
        """Return the MSE, in the user's units, of estimates on the unit scale."""
        means = means[:, 0] if self.scale.is_number else means
        estimates = self.scale.restore(means, np.zeros_like(means))[0]
        squares = self.scale.errors(estimates, self.series.truth[self.known]) ** 2
        return float(np.mean(squares @ self.scale.weights))
