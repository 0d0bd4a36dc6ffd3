"""Sensors that are a function: a design is scored on a table of samples that training never saw."""

import re
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import pandas as pd

from distest_cli.evaluation.maps import error_table, ring_table, sensor_table
from distest_cli.models.design import Design
from distest_cli.plots.maps import draw_errors, draw_location
from distest_cli.plots.summary import ErrorPanels
from distest_cli.plots.tracking import draw_tracking
from distest_cli.problems.problem import Assessment
from distest_cli.problems.scores import MEANINGS, at_nearest
from distest_cli.problems.simulated import SimulatedProblem
from distest_cli.sources.functions.tabulation import Tabulation
from distest_cli.sources.functions.trial import Tried
from distest_cli.sources.functions.world import SampledWorld
from distest_cli.sources.prior import Prior

USELESS = 0.95  # share of the prior's variance that is left when the messages tell nothing
WORDS = MEANINGS | {"threshold": "baseline, 1 bit: the best common threshold, best fusion"}


class FunctionProblem(SimulatedProblem):
    @cached_property
    def world(self) -> SampledWorld:
        s, tried = self.settings, self.inputs.function
        if not (tried or s.sensor.is_users):
            tried = Tried.of(s)
        return SampledWorld.tested(s, tried.sensor if tried else None, self.kept)

    @property
    def table(self) -> Tabulation:
        return self.world.table

    @property
    def label(self) -> str:
        return (re.findall(r"\w+", self.settings.sensor.kind, re.ASCII) or ["sensor"])[-1][:40]

    def facts(self, design: Design) -> dict[str, Any]:
        """A stored run does not run the function, and so could not find what is usual."""
        return super().facts(design) | {"usual": asdict(self.usual(design))}

    def _shortcomings(self, metrics: pd.DataFrame) -> list[str]:
        s = self.settings
        mse = at_nearest(metrics, s.k_f).set_index("method").mse[s.method]
        variance = sum(Prior(m).variance * Prior(m).scale.half ** 2 for m in s.prior.marginals)
        return ["the messages tell next to nothing of the true value"] * bool(
            mse > USELESS * variance
        )

    def _assess_still(self, design: Design) -> Assessment:
        s, world, scored = self.settings, self.world, self._scored(design, WORDS)
        tables = dict(scored.tables)
        if s.prior.size > 1:
            tables["errors"] = error_table(design, world, s)
            tables |= {"rings": ring_table(design.opening, world)} if design.opening else {}
            tables["sensors"] = sensor_table(world, s.k_f)
        warnings = scored.warnings + self._shortcomings(tables["metrics"])
        return replace(scored, tables=tables, warnings=warnings)

    @property
    def _error_panels(self) -> ErrorPanels:
        if self.settings.remembers:
            return draw_tracking
        return draw_location if self.settings.prior.size > 1 else draw_errors
