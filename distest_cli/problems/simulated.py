"""Simulated sensors: the true laws are at hand, so errors are computed."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd
import torch

from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.metrics import metrics_table, scorer_of
from distest_cli.evaluation.mse import Score
from distest_cli.models.design import Design
from distest_cli.models.quantizer import Quantizer
from distest_cli.problems.headline import Headline
from distest_cli.problems.problem import Assessment
from distest_cli.problems.scores import MEANINGS, at_nearest, score_lines, trained_for_another
from distest_cli.sources.functions.world import AnyWorld
from distest_cli.sources.inputs import NO_INPUTS, Inputs
from distest_cli.training.checkpoint import Checkpoint
from distest_cli.training.design import check_trainable, train_design
from distest_cli.training.optimisers import Losses


def _shown(row: Any) -> str:
    error = f" ± {row.stderr:.1e}" if row.stderr else ""
    return f"{row.mse:.3e}{error}".ljust(20)


@dataclass(frozen=True)
class SimulatedProblem(ABC):
    settings: Settings
    inputs: Inputs = NO_INPUTS

    holdout = None

    @classmethod
    def posed(cls, settings: Settings, inputs: Inputs) -> Self:
        check_trainable(settings, inputs)
        return cls(settings, inputs)

    @property
    @abstractmethod
    def world(self) -> AnyWorld:
        """The world in which a design is scored."""

    @property
    def caveats(self) -> list[str]:
        prior, tried = self.settings.prior, self.inputs.function
        warnings = tried.warnings if tried else []
        if not prior.period or prior.wraps:
            return warnings
        return [
            *warnings,
            "prior.low to prior.high is at most half of prior.period, so nothing wraps; the whole "
            f"circle is prior.low=0 prior.high={prior.period:g}",
        ]

    @property
    def notices(self) -> list[str]:
        return self.caveats

    def facts(self, design: Design) -> dict[str, Any]:
        return {"kinds": self.inputs.kinds(self.settings), "memory": design.MEMORY}

    def train(self, device: torch.device, checkpoint: Checkpoint) -> tuple[Design, Losses]:
        return train_design(self.settings, device, checkpoint, self.inputs)

    def metrics(self, design: Design) -> pd.DataFrame:
        return metrics_table(design, self.settings, design.device, world=self.world)

    def _scored(self, design: Design, meanings: Mapping[str, str] = MEANINGS) -> Assessment:
        """Return the metrics and what is said of them, for each kind of problem to add to."""
        s, kinds, metrics = self.settings, self.world.kinds, self.metrics(design)
        rows, groups = at_nearest(metrics, s.k_f), design.opening.groups
        headline = Headline(rows.set_index("method"), s, design.ZOOMS)
        report = [*score_lines(rows, "MSE", _shown, meanings), *headline.lines]
        report += trained_for_another(s, rows.sensors.iloc[0])
        warnings = headline.warnings
        if s.groups not in (1, "auto", groups) and kinds > 1 and not design.remembers:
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
        report += [f"Kinds of sensor: {kinds}"] * (kinds > 1)
        return Assessment({"metrics": metrics}, report, self.facts(design), warnings)

    def score_swapped(self, design: Design, quantizer: Quantizer) -> Score:
        s = self.settings
        scorer = scorer_of(replace(design, quantizer=quantizer), self.world, s.k_f, s.seed)
        return scorer.deployed(s.k_f, stream(s.seed, "rounding"))
