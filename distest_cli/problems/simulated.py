"""Simulated sensors: the true laws are at hand, so errors are computed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd
import torch

from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.metrics import metrics_table
from distest_cli.evaluation.mse import Score, score_rules
from distest_cli.models.design import Design
from distest_cli.models.quantizer import Quantizer
from distest_cli.plots.mismatch import draw_mismatch
from distest_cli.plots.summary import Tables
from distest_cli.problems.problem import Assessment
from distest_cli.problems.scores import at_nearest, score_lines
from distest_cli.sources.calibration.rows import Rows
from distest_cli.sources.world import World
from distest_cli.tables.files import Table
from distest_cli.theory.counts import Fleet
from distest_cli.training.checkpoint import Checkpoint
from distest_cli.training.design import train_design
from distest_cli.training.networks.minibatch import check_fits
from distest_cli.training.optimisers import Losses

FAR = 1000  # without noise the floor only counts bits, and can be 1e-150
MISMATCH_SNRS = (-4.0, 0.0, 4.0, 8.0, 12.0, 16.0, 20.0, 24.0)


def _shown(row: Any) -> str:
    error = f" ± {row.stderr:.1e}" if row.stderr else ""
    return f"{row.mse:.3e}{error}".ljust(20)


def _over_floor(rows: pd.DataFrame, fusion: str) -> str:
    mse = rows.set_index("method").mse
    if mse[fusion] >= FAR * mse["floor"]:
        return f"The design ({fusion}) is over {FAR:,} times the floor"
    return f"The design ({fusion}) is {mse[fusion] / mse['floor']:,.2f} times the floor"


@dataclass(frozen=True)
class SimulatedProblem:
    settings: Settings
    holdout: Rows | None = None

    @classmethod
    def posed(cls, settings: Settings, tables: Sequence[Table]) -> Self:
        if settings.recipe == "paper":
            check_fits(settings)
        return cls(settings)

    @property
    def label(self) -> str:
        return "noiseless" if self.settings.snr_db is None else f"{self.settings.snr_db:g}db"

    @property
    def caveats(self) -> list[str]:
        return []

    def train(self, device: torch.device, checkpoint: Checkpoint) -> tuple[Design, Losses]:
        return train_design(self.settings, device, checkpoint)

    def metrics(self, design: Design) -> pd.DataFrame:
        return metrics_table(design, self.settings, design.device)

    def _mismatch(self, design: Design) -> pd.DataFrame:
        """Return the MSE at K_F across SNRs, while the design stays as it was trained."""
        s = self.settings
        at_k_f = replace(s, eval=replace(s.eval, sensors=[s.k_f]))
        methods = ("network", "posterior", "bound", "sqmlf")
        snrs = sorted({*MISMATCH_SNRS, s.snr_db or 0.0})
        tables = [
            metrics_table(design, replace(at_k_f, snr_db=snr), design.device, methods)
            for snr in snrs
        ]
        return pd.concat(tables, keys=snrs, names=["snr_db"]).reset_index(level=0)

    def assess(self, design: Design) -> Assessment:
        metrics = self.metrics(design)
        rows = at_nearest(metrics, self.settings.k_f)
        report = [*score_lines(rows, "MSE", _shown), _over_floor(rows, self.settings.fusion)]
        return Assessment({"metrics": metrics, "mismatch": self._mismatch(design)}, report)

    def draw(self, path: Path, tables: Tables) -> None:
        draw_mismatch(path, tables, self.settings)

    def score_swapped(self, design: Design, quantizer: Quantizer) -> Score:
        s, world = self.settings, World.of(self.settings.tested)
        law = world.fine_law(quantizer, s.k_f, design.device)
        fleet, rng = Fleet(s.k_f, quantizer.groups, world.failure_prob), stream(s.seed, "rounding")
        return score_rules(law, fleet, {"": design.posterior}, rng, precision=0.001)[""]
