"""Validation: the rule that chooses among models, and a time series with its folds."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np

from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.models.channel import Faults
from distest_cli.models.quantizer import Scheme
from distest_cli.sources.rows import FOLDS, TimeSeries, in_validation_blocks
from distest_cli.sources.space import Space, points_of

# Standard errors that a gain must exceed. A gain that lies wholly in one block is exactly one, and
# may well be real. A lower bar lets in designs that are worse than the own cuts.
SIGNIFICANCE = 0.75
VARIANCE_MARGIN = 1.3  # on a variance fitted to measured rows: the winner's errors are optimistic
Fitted = TypeVar("Fitted")
FAULTY_STEPS, MOST_REPEATS = 12_000, 8  # a short series meets several draws of the faults
COVERED = 0.96  # share of validation's errors within 2 std; new rows fare a few points worse


@dataclass(frozen=True)
class Validated(Generic[Fitted]):
    """A model, with its MSE on rows that it was not fitted to.

    ``errors`` is that MSE, or each block's share of it. The complexity ``penalty`` is the share of
    the MSE that the model must save to be chosen over one that has no penalty.
    """

    model: Fitted
    errors: np.ndarray | float
    penalty: float = 0.0

    @property
    def mse(self) -> float:
        return float(np.sum(self.errors))

    @property
    def penalised(self) -> float:
        return self.mse * (1 + self.penalty)

    def clearly_beats(self, other: "Validated") -> bool:
        """Say whether the gain is large beside its standard error between the blocks."""
        gains = np.subtract(other.errors, self.errors)
        error = gains.std(ddof=1) * math.sqrt(gains.size)
        return bool(other.mse - self.penalised > SIGNIFICANCE * error)


def select(
    models: Iterable[Validated[Fitted]], default: Validated[Fitted] | None = None
) -> Validated[Fitted]:
    """Return the model of least penalised MSE, or a ``default`` that none clearly beats."""
    if default:
        models = [each for each in models if each.clearly_beats(default)] or [default]
    return min(models, key=lambda each: each.penalised)


@dataclass(frozen=True)
class FoldedSeries:
    """A series that is cut into folds for cross-validation, and the faults that it meets.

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
        if not s.expected_link.is_faultless:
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
        """The readings at every step. The link loses those that fill a gap."""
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

    def faults_with(self, failure_prob: float) -> Faults:
        shape, s = self.series.readings.shape, self.s
        drawn = Faults.drawn(
            shape, s.bits, s.expected_link.losing(failure_prob), self.stream("faults")
        )
        return drawn.losing(np.isnan(self.series.readings))

    @cached_property
    def faults(self) -> Faults:
        return self.faults_with(self.s.robust.failure_prob)

    def stream(self, name: str) -> np.random.Generator:
        return stream(self.s.seed, "memory", name)

    def mse(self, means: np.ndarray) -> float:
        """Return the MSE, in the user's units, of estimates on the unit scale."""
        means = means[:, 0] if self.scale.is_number else means
        estimates = self.scale.restore(means, np.zeros_like(means))[0]
        squares = self.scale.errors(estimates, self.series.truth[self.known]) ** 2
        return float(np.mean(squares @ self.scale.weights))
