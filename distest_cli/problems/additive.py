"""Sensors that read the true value plus noise."""

from dataclasses import replace
from pathlib import Path
from typing import Self

import pandas as pd
from matplotlib.figure import Figure

from distest_cli.base.settings import Settings
from distest_cli.evaluation.metrics import metrics_table
from distest_cli.models.design import Design
from distest_cli.plots.mismatch import draw_mismatch
from distest_cli.plots.summary import Tables
from distest_cli.problems.problem import Assessment
from distest_cli.problems.simulated import SimulatedProblem
from distest_cli.sources.calibration.rows import Rows
from distest_cli.sources.functions.tabulation import Tabulation
from distest_cli.sources.world import World

MISMATCH_SNRS = (-4.0, 0.0, 4.0, 8.0, 12.0, 16.0, 20.0, 24.0)


class AdditiveProblem(SimulatedProblem):
    table = None

    @classmethod
    def stored(cls, settings: Settings, holdout: Rows | None, table: Tabulation | None) -> Self:
        return cls(settings)

    @property
    def world(self) -> World:
        return World.of(self.settings.tested)

    @property
    def label(self) -> str:
        return "noiseless" if self.settings.snr_db is None else f"{self.settings.snr_db:g}db"

    def _mismatch(self, design: Design, metrics: pd.DataFrame) -> pd.DataFrame:
        """Return the MSE at K_F across SNRs, while the design stays as it was trained."""
        s = self.settings
        at_k_f = replace(s, eval=replace(s.eval, sensors=[s.k_f]))
        methods = ("network", "posterior", "bound", "sqmlf")
        snrs = sorted({*MISMATCH_SNRS, s.snr_db or 0.0})
        known = metrics[(metrics.sensors == s.k_f) & metrics.method.isin(methods)]
        tables = [
            known
            if snr == s.snr_db and len(known)
            else metrics_table(
                design, replace(at_k_f, snr_db=snr), design.device, methods, headline=False
            )
            for snr in snrs
        ]
        return pd.concat(tables, keys=snrs, names=["snr_db"]).reset_index(level=0)

    def assess(self, design: Design) -> Assessment:
        scored = self._scored(design)
        mismatch = self._mismatch(design, scored.tables["metrics"])
        tables = scored.tables | {"mismatch": mismatch}
        return replace(scored, tables=tables, warnings=self.caveats + scored.warnings)

    def draw(self, path: Path | None, tables: Tables) -> Figure:
        return draw_mismatch(path, tables, self.settings)
