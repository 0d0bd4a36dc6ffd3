"""What runs, commands and export ask of a problem, whatever its kind."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.designs.choice import check_trainable, train_design
from distest_cli.models.channel import Faults, received
from distest_cli.models.design import Design, Panels, Tables
from distest_cli.models.ends import FitCheck
from distest_cli.plots.summary import ErrorPanels, draw_summary
from distest_cli.problems.scores import drawn
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.sources.inputs import NO_INPUTS, Inputs
from distest_cli.sources.rows import Rows, TimeSeries, widened
from distest_cli.sources.space import points_of

ROWS, LEAST_ROWS, MOST_READINGS = 4000, 100, 400_000
# The limit of a row's surprise is a margin above all but so few of the design's own rows, and at
# least what a normal law gives.
RARE, MARGIN, LEAST_LIMIT = 0.001, 1.1, 3.1
SCORED = ("metrics", "mismatch")
FAR = 0.5  # of a sensor's range; logs that drift for months pass it by less
if TYPE_CHECKING:
    from distest_cli.sources.functions.tabulation import Tabulation


def rows_wanted(sensors: int) -> int:
    return int(np.clip(MOST_READINGS // sensors, LEAST_ROWS, ROWS))


def value_range(readings: np.ndarray, margin: float = 0) -> list[float | None]:
    """Return the readings' two ends, widened to round numbers so that they are no one's reading."""
    known = readings[np.isfinite(readings)]
    if not len(known):
        return [None, None]
    return list(widened(known.min() - margin * np.ptp(known), known.max() + margin * np.ptp(known)))


def _surprises(design: Design, rows: Rows, s: Settings) -> np.ndarray:
    chain, rng, found = design.chain(), stream(s.seed, "usual"), []
    chain.check = FitCheck(np.inf, [0], [0])
    for piece in rows.pieces if isinstance(rows, TimeSeries) else [slice(None)]:
        readings = rows.readings[piece]
        faults = Faults.drawn(readings.shape, design.bits, s.link, rng)
        chain.restart()
        sent = chain.encode(readings, rng.random(readings.shape), faults)
        chain.unit_estimate(received(sent, design.bits, s.channel, rng))
        found.append(chain.surprises)
    return np.concatenate(found)


def fit_check(design: Design, samples: list[Rows], s: Settings) -> FitCheck | None:
    """Return a check that the rows of each sample pass. The first shows the prior."""
    if not design.tests_fit:
        return None
    rarest = max(np.quantile(_surprises(design, rows, s), 1 - RARE) for rows in samples)
    points = points_of(design.scale, samples[0].rows.truth)
    limit = max(MARGIN * float(rarest), LEAST_LIMIT)
    return FitCheck(limit, points.mean(0).tolist(), points.var(0).tolist())


@dataclass(frozen=True)
class Usual:
    """The ``check`` of messages, and the ``ranges`` [2, kinds] of readings, where they are known.

    Sensor i is of kind i mod kinds. An angle's range is None.
    """

    check: FitCheck | None = None
    ranges: list[list[float | None]] | None = None

    @classmethod
    def stored(cls, fields: dict[str, Any]) -> Self:
        return cls(fields["check"] and FitCheck(*fields["check"]), fields["ranges"])

    def possible(self, sensors: int) -> np.ndarray:
        """Return the ends [2, sensors] beyond which a reading is none that its sensor can give."""
        lows, highs = (np.resize(x, sensors) for x in np.array(self.ranges or [[None]] * 2, float))
        ends = np.array([lows - FAR * (highs - lows), highs + FAR * (highs - lows)])
        return np.where(np.isnan(ends), [[-np.inf], [np.inf]], ends)


@dataclass(frozen=True)
class Assessment:
    """A design's tables, the lines to print about it, fields for its manifest, and warnings."""

    tables: Tables
    report: list[str]
    fields: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Problem(ABC):
    """What a design is trained for and scored on, with the ``baselines`` that were trained for it.

    Beside its settings, it needs only ``holdout`` or ``table`` to score a design.
    """

    settings: Settings
    inputs: Inputs = NO_INPUTS
    holdout: Rows | None = None  # a measured table's held-out rows
    kept: Tabulation | None = None  # a sensor function's test samples
    baselines: Mapping[str, Design] = field(default_factory=dict)

    @classmethod
    def stored(cls, settings: Settings, holdout: Rows | None, table: Tabulation | None) -> Self:
        """Return a stored run's problem, which can score but not train. It runs no user's code."""
        return cls(settings, holdout=holdout, kept=table)

    @classmethod
    def posed(cls, settings: Settings, inputs: Inputs) -> Self:
        """Return a problem to train on. Bad input is refused here, before a folder is made."""
        check_trainable(settings, inputs)
        return cls(settings, inputs)

    @property
    def table(self) -> Tabulation | None:
        return self.kept

    @property
    @abstractmethod
    def label(self) -> str:
        """A word for the name of the run folder."""

    @property
    @abstractmethod
    def caveats(self) -> list[str]:
        """What must be said wherever its metrics are shown."""

    @property
    def notices(self) -> list[str]:
        """The warnings that are known before anything is scored."""
        return self.caveats

    @abstractmethod
    def facts(self, design: Design) -> dict[str, Any]:
        """Return the manifest's fields that need no scoring."""

    def places(self, folder: Path) -> list[list[str]]:
        """Return the paths at which a run in this folder can find each of its tables again."""
        return []

    @abstractmethod
    def usual(self, design: Design) -> Usual: ...

    def train(self, device: torch.device, checkpoint: Checkpoint) -> TrainingResult:
        return train_design(TrainingTask(self.settings, device, checkpoint, self.inputs))

    def by_value(self, design: Design) -> Tables:
        """Return the table "errors", at each true value, if this problem has one."""
        return {}

    @abstractmethod
    def validation_mse(self, device: torch.device, stored: Callable[[], Design]) -> float:
        """Return an MSE on draws or rows that no reported score uses, to tune by.

        ``stored`` gives the design as it is trained for a run.
        """

    @abstractmethod
    def assess(self, design: Design) -> Assessment: ...

    @property
    @abstractmethod
    def _error_panels(self) -> ErrorPanels: ...

    def draw(self, path: Path | None, tables: Tables, shown: Panels = Design.panels) -> Figure:
        tables = tables | {
            name: drawn(tables[name], self.settings) for name in SCORED if name in tables
        }
        return draw_summary(path, tables, self.settings, shown, self._error_panels)

    @abstractmethod
    def metrics(self, design: Design) -> pd.DataFrame:
        """Return the rows of metrics.csv."""
