"""What runs, commands and export ask of a problem, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import pandas as pd
import torch
from matplotlib.figure import Figure

from distest_cli.base.settings import Settings
from distest_cli.designs.choice import check_trainable, train_design
from distest_cli.models.design import Design, Panels, Tables
from distest_cli.plots.summary import ErrorPanels, draw_summary
from distest_cli.problems.usual import Usual
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.sources.calibration.rows import Rows
from distest_cli.sources.functions.tabulation import Tabulation
from distest_cli.sources.inputs import NO_INPUTS, Inputs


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

    @abstractmethod
    def usual(self, design: Design) -> Usual: ...

    def train(self, device: torch.device, checkpoint: Checkpoint) -> TrainingResult:
        return train_design(TrainingTask(self.settings, device, checkpoint, self.inputs))

    @abstractmethod
    def assess(self, design: Design) -> Assessment: ...

    @property
    @abstractmethod
    def _error_panels(self) -> ErrorPanels: ...

    def draw(self, path: Path | None, tables: Tables, shown: Panels = Design.panels) -> Figure:
        return draw_summary(path, tables, self.settings, shown, self._error_panels)

    @abstractmethod
    def metrics(self, design: Design) -> pd.DataFrame:
        """Return the rows of metrics.csv."""
