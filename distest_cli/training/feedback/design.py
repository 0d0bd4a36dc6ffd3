"""A design with feedback for a simulated world, or one without if that does as well."""

import math

from distest_cli.base.devices import release_memory
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.feedback import Histories
from distest_cli.models.design import Design
from distest_cli.models.feedback import FeedbackDesign
from distest_cli.models.one_round import OneRoundDesign
from distest_cli.training.checkpoint import Checkpoint
from distest_cli.training.feedback.planning import nodes_for, plan_rounds
from distest_cli.training.feedback.schedule import RoundSchedule
from distest_cli.training.feedback.zooming import folds_for, train_zooming
from distest_cli.training.knowledge.additive import AdditiveKnowledge
from distest_cli.training.knowledge.base import Knowledge
from distest_cli.training.optimisers import Losses
from distest_cli.training.search.contest import FINEST_SEARCHED, best_quantizer


def _one_round_if_as_good(
    s: Settings, known: Knowledge, checkpoint: Checkpoint, risk: float
) -> tuple[Design, Losses] | None:
    plain, losses = best_quantizer(s, known, checkpoint)
    if known.risk(plain) > risk:
        return None
    return OneRoundDesign(plain, known.prior.scale, known.posterior(plain)), losses


def train_feedback(s: Settings, known: Knowledge, checkpoint: Checkpoint) -> tuple[Design, Losses]:
    objective = known.edge_objective
    if isinstance(known, AdditiveKnowledge) and (folds := folds_for(known)) > 1:
        zooming, risks = train_zooming(s, known, folds, checkpoint)
        aimed = 1 - zooming.timetable.rounds[0].start / min(objective.sensors)
        if aimed < RoundSchedule.least_aimed and (
            plain := _one_round_if_as_good(s, known, checkpoint, min(risks))
        ):
            return plain
        return zooming, {"rounds": risks}
    plan, risks = plan_rounds(s.search, objective, s.feedback, checkpoint)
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
        quantizer, scale, known.posterior(quantizer, size), timetable=plan.timetable
    )
    if plan.knobs.first >= RoundSchedule.mostly_first * sensors or plan.risk < 4 * FINEST_SEARCHED:
        truth, rng = known.law(quantizer, 2 * size), stream(s.seed, "judging")
        histories = Histories(design, truth, sensors, objective.failure_prob, rng)
        if plain := _one_round_if_as_good(
            s, known, checkpoint, histories.scores()["posterior"].mse
        ):
            return plain
    return design, {"rounds": risks}
