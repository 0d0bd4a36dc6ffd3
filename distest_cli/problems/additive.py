"""Sensors that read the true value plus noise."""

from dataclasses import replace

import pandas as pd

from distest_cli.evaluation.metrics import metrics_table
from distest_cli.models.design import Design
from distest_cli.plots.summary import ErrorPanels, draw_mismatch, draw_tracking
from distest_cli.problems.problem import Assessment
from distest_cli.problems.simulated import SimulatedProblem
from distest_cli.sources.additive import AdditiveWorld

MISMATCH_SNRS = (-4.0, 0.0, 4.0, 8.0, 12.0, 16.0, 20.0, 24.0)


class AdditiveProblem(SimulatedProblem):
    @property
    def world(self) -> AdditiveWorld:
        return AdditiveWorld.of(self.settings.tested)

    @property
    def label(self) -> str:
        return "noiseless" if self.settings.snr_db is None else f"{self.settings.snr_db:g}db"

    def _mismatch(self, design: Design, metrics: pd.DataFrame) -> pd.DataFrame:
        """Return the MSE at K_F across SNRs, while the design stays as it was trained."""
        s = self.settings
        at_k_f = replace(s, eval=replace(s.eval, sensors=[s.k_f]))
        own = ("design",) if s.design.is_users else ("network", "posterior", "bound", s.fusion)
        methods = (*own, "sqmlf", "lloyd_max") if s.bits > 1 else (*own, "sqmlf")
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

    def _assess_still(self, design: Design) -> Assessment:
        scored = self._scored(design)
        mismatch = self._mismatch(design, scored.tables["metrics"])
        return replace(scored, tables=scored.tables | {"mismatch": mismatch})

    @property
    def _error_panels(self) -> ErrorPanels:
        return draw_tracking if self.settings.remembers else draw_mismatch
