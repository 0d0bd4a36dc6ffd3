"""Feedback for a long table, whose sensors are taken as alike and independent."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from distest_cli.designs.calibrated.families import PooledFamilies
from distest_cli.designs.calibrated.task import Fit
from distest_cli.designs.feedback.design import FeedbackDesign
from distest_cli.designs.feedback.planning import plan_rounds
from distest_cli.models.quantizer import Quantizer
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.objective import Objective
from distest_cli.sources.calibration.axis import GRID
from distest_cli.sources.calibration.rows import Rows

FOLD_EFFORT = 0.1  # a fold's design only has to show whether feedback pays
# A measured law is rough, and a first round that trusts it in full is led astray by one odd bit.
ODD_BITS = 0.01


@dataclass(frozen=True)
class Rounds:
    """The family of designs with so many ``broadcasts``, which is validated beside the others."""

    families: PooledFamilies
    broadcasts: int
    augmentation: None = None

    def fits(self, rows: Rows, rng: np.random.Generator, last: bool) -> Iterator[Fit]:
        task, knots = self.families.task, self.families.axis.knots
        source = replace(self.families.law(rows).source, additive=False)
        flips = max(task.flip_prob, ODD_BITS)
        objective = Objective(source, task.scheme, (task.k_s,), task.failure_prob, flips)
        search = replace(task.search, effort=task.search.effort * (1 if last else FOLD_EFFORT))
        plan, risks = plan_rounds(search, objective, self.broadcasts, Checkpoint(task.device))
        edges = [
            e.mapped(lambda x: np.interp(x, GRID, knots)).without_empty_cells() for e in plan.edges
        ]
        quantizer = Quantizer.of_edges(task.scheme, edges, knots[0], knots[-1])
        yield Fit(quantizer, risks, kind=partial(FeedbackDesign, timetable=plan.timetable))
