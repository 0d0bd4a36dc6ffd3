"""What every kind of design is given to train on, and what it gives back."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import torch

from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.simulation import run_series
from distest_cli.models.design import Design
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.knowledge.additive import AdditiveKnowledge
from distest_cli.search.knowledge.base import Knowledge
from distest_cli.search.optimisers import Losses
from distest_cli.sources.inputs import NO_INPUTS, Inputs
from distest_cli.sources.lattice import prior_of, space_for
from distest_cli.sources.rows import Rows, TimeSeries, persistence
from distest_cli.sources.space import Space, space_of
from distest_cli.sources.world import Moving

if TYPE_CHECKING:
    from distest_cli.search.validation import FoldedSeries

MOST_STEPS, MOST_VALUES = 60_000, 500_000  # of a table, that a design with memory is fitted to
PATHS, PATH, RUN_IN, MOST_READINGS = 24, 2500, 200, 4_000_000  # to the same end, when simulated
CHANCE = 4.0  # standard errors by which a true value must follow the last, to count as moving


@dataclass(frozen=True)
class TrainingResult:
    """A trained design, with the ``baselines`` that stand beside it, by their methods' names.

    ``losses`` are each stage's, on the unit scale. ``mse`` is that of any validation, in the user's
    units.
    """

    design: Design
    losses: Losses = field(default_factory=dict)
    mse: float = math.nan
    baselines: dict[str, Design] = field(default_factory=dict)


@dataclass(frozen=True)
class TrainingTask:
    """The settings and the data from which a design is trained.

    A measured table gives its training ``rows``, the ``limits`` of ``Calibration`` and, with
    memory, the ``series`` of all its steps. No true value in them is one that is held out.
    """

    settings: Settings
    device: torch.device
    checkpoint: Checkpoint
    inputs: Inputs = NO_INPUTS
    rows: Rows | None = None
    series: TimeSeries | None = None
    limits: np.ndarray | None = None
    _known: dict[bool, Knowledge] = field(default_factory=dict)

    def knowledge(self, smooth: bool = True) -> Knowledge:
        """Return what is known of simulated sensors.

        If ``smooth``, neighbouring nodes share their samples. A search for edges would otherwise
        fit the accidents of those samples; a network does not follow them.
        """
        s, function = self.settings, self.inputs.function
        if (key := smooth or bool(function)) not in self._known:
            s, function = self.settings, self.inputs.function
        if (key := smooth or bool(function)) not in self._known:
            if function:
                from distest_cli.search.knowledge.sampled import SampledKnowledge

                self._known[key] = SampledKnowledge(s, function.sensor, self.device)
            else:
                self._known[key] = AdditiveKnowledge(s, self.device, smooth)
        return self._known[key]

    @cached_property
    def scale(self) -> Space:
        s = self.settings
        if self.rows:
            return space_of(self.rows.truth, s.data.periods, s.data.weighting)
        return space_for(prior_of(s.prior))

    @property
    def moves(self) -> bool:
        """Whether one step's true value tells anything of the next."""
        if not self.series:
            return self.settings.prior.correlation > 0
        rows = self.series.rows
        return persistence(rows, self.scale) * math.sqrt(len(rows)) > CHANCE

    @property
    def moving(self) -> Moving:
        return Moving(self.knowledge().world, self.settings.prior.correlation, self.settings.k_f)

    def _paths(self, count: int) -> TimeSeries:
        s = self.settings
        steps = min(PATH, MOST_READINGS // PATHS // s.k_f)
        rng = stream(s.seed, "paths", count)
        return self.moving.series(count, steps, min(RUN_IN, steps // 3), rng)

    @cached_property
    def folds(self) -> FoldedSeries:
        """The series that a design with memory is fitted to, whether measured or simulated."""
        from distest_cli.search.validation import FoldedSeries

        s, series = self.settings, self.series or self._paths(PATHS)
        most = min(MOST_STEPS, MOST_VALUES // s.k_f) if self.series else len(series)
        return FoldedSeries.of(s, series, self.scale, most)

    @cached_property
    def _fresh_paths(self) -> TimeSeries:
        return self._paths(2 * PATHS)

    def validated(self, result: TrainingResult) -> TrainingResult:
        """Return the result with its MSE on fresh paths. For a table it has its MSE already."""
        if self.rows:
            return result
        s, paths = self.settings, self._fresh_paths
        rng = stream(s.seed, "judged faults")
        errors = run_series(result.design, paths, rng, s.expected_link)[0] - paths.rows.truth
        return replace(result, mse=float(np.mean(errors**2)))
