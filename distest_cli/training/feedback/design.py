"""A design with feedback for a simulated world, or one without if that does as well."""

import math

from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.feedback import Histories
from distest_cli.models.design import Design
from distest_cli.models.feedback import FeedbackDesign
from distest_cli.models.one_round import OneRoundDesign
from distest_cli.training.checkpoint import Checkpoint
from distest_cli.training.feedback.planning import nodes_for, plan_rounds
from distest_cli.training.feedback.schedule import RoundSchedule
from distest_cli.training.knowledge.base import Knowledge
from distest_cli.training.optimisers import Losses
from distest_cli.training.search.contest import FINEST_SEARCHED, best_quantizer


def train_feedback(s: Settings, known: Knowledge, checkpoint: Checkpoint) -> tuple[Design, Losses]:
    objective = known.edge_objective
    plan, risks = plan_rounds(s.search, objective, s.feedback, checkpoint)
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
        plain, losses = best_quantizer(s, known, checkpoint)
        if known.risk(plain) <= histories.scores()["posterior"].mse:
            return OneRoundDesign(plain, scale, known.posterior(plain)), losses
    return design, {"rounds": risks}
