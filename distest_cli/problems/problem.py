"""What runs, commands and export ask of a problem, whatever its kind."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, Self

import pandas as pd
import torch
from matplotlib.figure import Figure

from distest_cli.base.settings import Settings
from distest_cli.evaluation.mse import Score
from distest_cli.models.design import Design
from distest_cli.models.quantizer import Quantizer
from distest_cli.plots.summary import Tables
from distest_cli.sources.calibration.rows import Rows
from distest_cli.sources.functions.tabulation import Tabulation
from distest_cli.sources.inputs import Inputs
from distest_cli.training.checkpoint import Checkpoint
from distest_cli.training.optimisers import Losses


@dataclass(frozen=True)
class Assessment:
    """A design's tables, the lines to print about it, fields for its manifest, and warnings."""

    tables: Tables
    report: list[str]
    fields: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Problem(Protocol):
    """Beside its settings, a run folder needs only ``holdout`` or ``table`` to score a design."""

    @classmethod
    def stored(cls, settings: Settings, holdout: Rows | None, table: Tabulation | None) -> Self:
        """Return a stored run's problem, which can score but not train. It runs no user's code."""

    @classmethod
    def posed(cls, settings: Settings, inputs: Inputs) -> Self:
        """Return a problem to train on. Bad input is refused here, before a folder is made."""

    @property
    def settings(self) -> Settings: ...

    @property
    def holdout(self) -> Rows | None: ...

    @property
    def table(self) -> Tabulation | None: ...

    @property
    def label(self) -> str:
        """A word for the name of the run folder."""

    @property
    def caveats(self) -> list[str]:
        """What must be said wherever its metrics are shown."""

    @property
    def notices(self) -> list[str]:
        """The warnings that are known before anything is scored."""

    def facts(self, design: Design) -> dict[str, Any]:
        """Return the manifest's fields that need no scoring."""

    def train(self, device: torch.device, checkpoint: Checkpoint) -> tuple[Design, Losses]: ...

    def assess(self, design: Design) -> Assessment: ...

    def draw(self, path: Path | None, tables: Tables) -> Figure: ...

    def metrics(self, design: Design) -> pd.DataFrame:
        """Return the rows of metrics.csv."""

    def score_swapped(self, design: Design, quantizer: Quantizer) -> Score:
        """Return the MSE at K_F when the sensors use ``quantizer`` and fusion stays as it is."""
