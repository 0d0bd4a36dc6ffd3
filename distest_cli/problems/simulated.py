"""Simulated sensors: the true laws are at hand, so errors are computed."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from distest_cli.base.resolve import USUAL_TRIALS
from distest_cli.base.seeds import stream
from distest_cli.evaluation.by_value import errors_by_value
from distest_cli.evaluation.metrics import metrics_table
from distest_cli.evaluation.simulation import chain_mse, simulate
from distest_cli.models.design import Design, Score, Tables, by_method
from distest_cli.models.quantizer import Quantizer
from distest_cli.problems.problem import (
    Assessment,
    Problem,
    Usual,
    fit_check,
    rows_wanted,
    value_range,
)
from distest_cli.problems.scores import (
    MEANINGS,
    at_nearest,
    at_own_rate,
    contradictions,
    headline,
    score_lines,
    trained_for_another,
)
from distest_cli.search.task import RUN_IN
from distest_cli.sources.rows import Rows
from distest_cli.sources.world import Moving, World

USUAL_PATHS = 8  # that show what messages are usual, if the true value moves


def _shown(row: Any) -> str:
    error = f" ± {row.stderr:.1e}" if row.stderr > 0 else ""
    return f"{row.mse:.3e}{error}".ljust(20)


def _worst_case(errors: pd.DataFrame, sensors: int, printed: int) -> str:
    worst = errors.loc[errors.mse.idxmax()]
    where = f"{worst.theta_1:.{3 + _digits_lost(errors.theta_1)}g}"
    count = f", with K = {sensors}" if sensors != printed else ""
    return f"Its worst case is {_shown(worst).strip()}, at a true value of {where}{count}"


def _digits_lost(values: pd.Series) -> int:
    """Return the leading digits that values far from 0 all share."""
    return max(0, int(np.log10(values.abs().max() / np.ptp(values))))


class SimulatedProblem(Problem):
    """A problem whose true laws are at hand. If the true value moves, long paths are scored."""

    @property
    @abstractmethod
    def world(self) -> World:
        """The world in which a design is scored."""

    @property
    def caveats(self) -> list[str]:
        s, checked = self.settings, self.inputs.function
        warnings = list(checked.warnings if checked else [])
        if s.design.is_users and (most := max(s.eval_sensors)) > s.k_f:
            warnings.append(f"your class was fitted for {s.k_f} sensors, and is also given {most}")
        if s.prior.period and not s.prior.wraps:
            warnings.append(
                "prior.low to prior.high is at most half of prior.period, so nothing wraps; the "
                f"whole circle is prior.low=0 prior.high={s.prior.period:g}"
            )
        return warnings

    def facts(self, design: Design) -> dict[str, Any]:
        return {"kinds": self.inputs.kinds(self.settings), "memory": design.memory}

    def usual(self, design: Design) -> Usual:
        s, world, count = self.settings, self.world, rows_wanted(self.settings.k_f)
        if not world.can_read:
            return Usual()
        rng, kinds = stream(s.seed, "usual rows"), min(world.kinds, s.k_f)
        theta = world.prior.sample(count, rng)
        rows = Rows(world.prior.scale.to_user(theta), world.readings(theta, s.k_f, rng), theta)
        ends = [value_range(rows.readings[:, kind::kinds]) for kind in range(kinds)]
        if design.remembers:
            rows = Moving(world, s.prior.correlation, s.k_f).series(USUAL_PATHS, count // 2, 0, rng)
        ranges = None if s.prior.period else np.array(ends).T.tolist()
        return Usual(fit_check(design, [rows], s), ranges)

    def metrics(self, design: Design) -> pd.DataFrame:
        return metrics_table(
            design, self.settings, design.device, world=self.world, beside=self.baselines
        )

    def by_value(self, design: Design) -> Tables:
        if (s := self.settings).prior.size > 1:
            return {}
        return {"errors": errors_by_value(design, self.world, s, s.k_f, s.method)}

    def validation_mse(self, device: torch.device, stored: Callable[[], Design]) -> float:
        s, world, rng = self.settings, self.world, stream(self.settings.seed, "tuning")
        design, trials = by_method(stored(), s)[s.method], s.eval.trials_at(s.k_f) or USUAL_TRIALS
        if not design.remembers:
            squares = simulate(design, world, [s.k_f], trials, "posterior", rng)[1]
            return float(squares.mean() * world.prior.scale.half**2)
        steps = max(trials // USUAL_PATHS, 2 * RUN_IN)
        paths = Moving(world, s.prior.correlation, s.k_f).series(USUAL_PATHS, steps, RUN_IN, rng)
        return chain_mse(design, paths, rng, world.link)

    def _scored(self, design: Design, meanings: Mapping[str, str] = MEANINGS) -> Assessment:
        """Return the metrics and what is said of them, for each kind of problem to add to."""
        s, kinds, metrics = self.settings, self.world.kinds, self.metrics(design)
        rows = at_own_rate(at_nearest(metrics, s.k_f), s)
        groups = design.opening and design.opening.groups
        meanings = {**meanings, "lloyd_max": "baseline: Lloyd-Max cells, best fusion"}
        by_name = rows.set_index("method")
        report = [*score_lines(rows, "MSE", _shown, meanings), *headline(by_name, s)]
        tables = {"metrics": metrics}
        if not s.remembers and (found := design.probed(self.world)):
            tables["quantizer"] = found.quantizer.table()
        tables |= self.by_value(design)
        if "errors" in tables:
            report.append(_worst_case(tables["errors"], s.k_f, rows.sensors.iloc[0]))
        report += trained_for_another(s, rows.sensors.iloc[0])
        warnings = self.caveats + contradictions(by_name, s)
        if groups and s.groups not in (1, "auto", groups) and kinds > 1 and not design.remembers:
            warnings.append(f"groups={s.groups} became {groups}: each of {kinds} kinds has as many")
        if kinds > s.k_f:
            warnings.append(f"{s.k_f} sensors use only the first {s.k_f} of the {kinds} kinds")
        if (
            not s.remembers
            and 0 < (trials := s.eval.trials_at(k := rows.sensors.iloc[0])) < s.eval.trials
        ):
            report.append(
                f"The simulated row has {trials:,} trials of {k:,} readings; "
                f"eval.trials={s.eval.trials} runs them all"
            )
        if kinds > 1:
            report.append(f"Kinds of sensor: {kinds}")
        return Assessment(tables, report, self.facts(design), warnings)

    @abstractmethod
    def _assess_still(self, design: Design) -> Assessment:
        """Assess a design for a true value that is drawn anew in each trial."""

    def assess(self, design: Design) -> Assessment:
        if not self.settings.remembers:
            return self._assess_still(design)
        from distest_cli.problems.remembering import REAL_BITS, WORDS, assess_moving

        scored = self._scored(design, WORDS | REAL_BITS if design.remembers else WORDS)
        return assess_moving(scored, design, self.world, self.settings)

    def score_swapped(self, design: Any, quantizer: Quantizer) -> Score:
        """Return the MSE at K_F when the sensors use ``quantizer`` and fusion stays as it is."""
        s = self.settings
        scorer = replace(design, quantizer=quantizer).scorer(self.world, s.k_f, s.seed)
        return scorer.deployed(s.k_f, stream(s.seed, "rounding"))
