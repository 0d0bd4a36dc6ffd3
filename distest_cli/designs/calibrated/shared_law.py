"""Fitting to a long table, or for more sensors than were measured: independence is assumed."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch

from distest_cli.base.devices import tensor
from distest_cli.designs.calibrated.rules import Rule
from distest_cli.designs.calibrated.task import Task
from distest_cli.designs.paper.method import bound
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.search.objective import Counts, Objective
from distest_cli.search.optimisers import Loss
from distest_cli.sources.calibration.axis import RankAxis, pooled_source
from distest_cli.sources.calibration.rows import Rows
from distest_cli.theory.law import MessageLaw

TEMPERINGS = (0.0, 1 / 60, 1 / 12, 1 / 3)


class SharedLaw:
    """All sensors share one measured law.

    That law is known only roughly at a true value that was not measured, so many sensors are
    worth no more than 1 / tempering. A quantizer is designed for that smaller number.
    """

    def __init__(self, task: Task, rows: Rows, axis: RankAxis) -> None:
        self._task, self._axis, self._rows = task, axis, len(rows)
        self.source = pooled_source(rows, axis, task.scale, task.device)

    def risk(self, groups: int, tempering: float, rng: np.random.Generator) -> Loss:
        sensors, source = self._task.k_s, self.source.single_precision()
        worth = max(groups, round(sensors / (1 + tempering * sensors)))
        faults = (self._task.failure_prob, self._task.flip_prob)
        objective = Objective(source, self._task.scheme, (worth,), *faults, most_listed=1000)
        counts = Counts(replace(objective, draws=512, negligible=None), groups, rng)
        return lambda controls: bound(objective.law(controls), counts)

    def rules(self, quantizer: Quantizer) -> list[Rule]:
        source = self.source
        probs = source.matrix @ tensor(quantizer(self._axis.knots), self._task.device)
        # A message that no training row gave is rare, not impossible.
        law = MessageLaw(source.nodes, source.weights, probs).flipped(min(0.01, 1 / self._rows))
        law = law.flipped(self._task.flip_prob)
        spread = torch.zeros_like(law.nodes)
        return [partial(PosteriorFusion, law, spread, tempering) for tempering in TEMPERINGS]
