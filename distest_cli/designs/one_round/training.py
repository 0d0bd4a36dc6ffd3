"""quantizer=FILE: the user gives the quantizer, and only its fusion rule is worked out."""

import math

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.base.settings import MAX_GROUPS, Settings
from distest_cli.base.support import ONE_GROUP
from distest_cli.designs.one_round.design import OneRoundDesign
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.search.knowledge.base import Knowledge
from distest_cli.search.optimisers import GIVEN
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.sources.inputs import Inputs
from distest_cli.sources.lattice import space_for


def design_of(known: Knowledge, quantizer: Quantizer) -> OneRoundDesign:
    """Return the quantizer with the posterior mean under what training knows."""
    return OneRoundDesign(space_for(known.prior), quantizer, known.posterior(quantizer))


def check(s: Settings, inputs: Inputs) -> None:
    groups, kinds = len(inputs.rows or ()), inputs.kinds(s)
    if groups > 1 and s.channel.delivers == "sum":
        raise InputError(f"{ONE_GROUP}, and {s.quantizer} has {groups}")
    if math.lcm(groups, kinds) > MAX_GROUPS:
        raise InputError(
            f"the {groups} groups of {s.quantizer} and the {kinds} kinds of sensor make "
            f"over {MAX_GROUPS} pairs; give each kind the same number of groups"
        )


def train(task: TrainingTask) -> TrainingResult:
    s, rows = task.settings, task.inputs.rows
    assert rows
    known = task.knowledge(smooth=all(np.isin(probs, (0, 1)).all() for _, probs in rows))
    spans = np.diff(np.quantile(known.knots, [0.25, 0.75], axis=1), axis=0)[0] * 2
    quantizer = Quantizer.of_rows(Scheme(s.scheme, s.bits), rows, spans)
    return TrainingResult(design_of(known, quantizer), {GIVEN: [known.risk(quantizer)]})
