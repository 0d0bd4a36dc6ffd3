"""A design with feedback, or one without if that does as well."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from distest_cli.base.devices import release_memory
from distest_cli.base.errors import InputError
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.designs.calibrated import training as calibrated
from distest_cli.designs.calibrated.families import PooledFamilies
from distest_cli.designs.calibrated.task import Fit
from distest_cli.designs.edges import training as edges
from distest_cli.designs.edges.training import FINEST_SEARCHED
from distest_cli.designs.feedback.design import FeedbackDesign
from distest_cli.designs.feedback.folding import folds_for, train_zooming
from distest_cli.designs.feedback.planning import nodes_for, plan_rounds
from distest_cli.designs.feedback.rounds import RoundSchedule
from distest_cli.designs.feedback.scorer import Histories
from distest_cli.models.quantizer import Quantizer
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.knowledge.additive import AdditiveKnowledge
from distest_cli.search.objective import Objective
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.sources.calibration.axis import GRID
from distest_cli.sources.inputs import Inputs
from distest_cli.sources.rows import Rows

FOLD_EFFORT = 0.1  # a fold's design only has to show whether feedback pays
# A measured law is rough, and a first round that trusts it in full is led astray by one odd bit.
ODD_BITS = 0.01
MOST_AIMED = 1024  # kinds × messages: fusion keeps the law of each, for every aim


@dataclass(frozen=True)
class Rounds:
    """The family of designs with so many ``broadcasts``, which is validated beside the others."""

    families: PooledFamilies
    broadcasts: int
    augmentation: None = None

    def fits(self, rows: Rows, rng: np.random.Generator, last: bool) -> Iterator[Fit]:
        task, knots = self.families.task, self.families.axis.knots
        source = replace(self.families.law(rows).source, additive=False)
        link = replace(task.link, flip_prob=max(task.link.flip_prob, ODD_BITS))
        objective = Objective(source, task.scheme, (task.k_s,), link)
        search = replace(task.search, effort=task.search.effort * (1 if last else FOLD_EFFORT))
        plan, risks = plan_rounds(search, objective, self.broadcasts, Checkpoint(task.device))
        edges = [
            e.mapped(lambda x: np.interp(x, GRID, knots)).without_empty_cells() for e in plan.edges
        ]
        quantizer = Quantizer.of_edges(task.scheme, edges, knots[0], knots[-1])
        yield Fit(quantizer, risks, kind=partial(FeedbackDesign, timetable=plan.timetable))


def check(s: Settings, inputs: Inputs) -> None:
    if (kinds := inputs.kinds(s)) << s.bits > MOST_AIMED:
        raise InputError(
            f"feedback with bits={s.bits} takes at most {MOST_AIMED >> s.bits} kinds of sensor, "
            f"got {kinds}"
        )


def _one_round_if_as_good(task: TrainingTask, risk: float) -> TrainingResult | None:
    plain = edges.train(task)
    assert plain.design.opening
    return None if task.knowledge().risk(plain.design.opening) > risk else plain


def train(task: TrainingTask) -> TrainingResult:
    s, checkpoint = task.settings, task.checkpoint
    if task.rows:
        return calibrated.train(task, lambda families: [Rounds(families, s.feedback)])
    known = task.knowledge()
    objective = known.edge_objective
    if isinstance(known, AdditiveKnowledge) and (folds := folds_for(known)) > 1:
        zooming, risks = train_zooming(s, known, folds, checkpoint)
        aimed = 1 - zooming.timetable.rounds[0].start / min(objective.sensors)
        if aimed < RoundSchedule.least_aimed and (plain := _one_round_if_as_good(task, min(risks))):
            return plain
        return TrainingResult(zooming, {"rounds": risks})
    plan, risks = plan_rounds(s, objective, s.feedback, checkpoint)
    release_memory()
    sensors, most = min(objective.sensors), max(s.k_f, *objective.sensors)
    error = math.sqrt(plan.risk * sensors / most)
    if objective.source.shifted:  # the nodes must follow the error that sensors do not share
        error = min(error, known.least_noise / math.sqrt(most))
    size = max(
        nodes_for(error, RoundSchedule.deployed_step, objective), RoundSchedule.least_deployed
    )
    quantizer, scale = known.of_edges(plan.edges), known.prior.scale
    design = FeedbackDesign(
        scale, quantizer, known.posterior(quantizer, size), timetable=plan.timetable
    )
    if plan.first >= RoundSchedule.mostly_first * sensors or plan.risk < 4 * FINEST_SEARCHED:
        truth, rng = known.law(quantizer, 2 * size), stream(s.seed, "judging")
        histories = Histories(design, truth, sensors, objective.link, rng)
        if plain := _one_round_if_as_good(task, histories.scores()["posterior"].mse):
            return plain
    return TrainingResult(design, {"rounds": risks})
