"""Train a design for a simulated world, by the recipe or search that the settings name."""

import math

import numpy as np
import torch

from distest_cli.base.errors import InputError
from distest_cli.base.settings import MAX_GROUPS, Settings
from distest_cli.base.support import check_support
from distest_cli.models.design import Design
from distest_cli.models.one_round import OneRoundDesign
from distest_cli.models.quantizer import Quantizer
from distest_cli.models.scheme import Scheme
from distest_cli.sources.inputs import NO_INPUTS, Inputs
from distest_cli.sources.lattice import space_for
from distest_cli.training.checkpoint import Checkpoint
from distest_cli.training.feedback.design import train_feedback
from distest_cli.training.knowledge.additive import AdditiveKnowledge
from distest_cli.training.knowledge.base import Knowledge
from distest_cli.training.knowledge.sampled import SampledKnowledge
from distest_cli.training.memory.choice import train_moving
from distest_cli.training.networks.full_batch import train_full_batch
from distest_cli.training.networks.minibatch import check_fits, train_minibatch
from distest_cli.training.optimisers import GIVEN, Losses
from distest_cli.training.search.contest import best_quantizer

MOST_AIMED = 1024  # kinds × messages: fusion keeps the law of each, for every aim


def check_trainable(s: Settings, inputs: Inputs) -> None:
    """Refuse, before any work, what cannot be trained or would make the work too large."""
    kinds = inputs.kinds(s)
    check_support(s, training=True)
    if s.feedback and kinds << s.bits > MOST_AIMED:
        raise InputError(
            f"feedback with bits={s.bits} takes at most {MOST_AIMED >> s.bits} kinds of sensor, "
            f"got {kinds}"
        )
    if s.recipe == "paper":
        check_fits(s, kinds)
    if inputs.rows and math.lcm(len(inputs.rows), kinds) > MAX_GROUPS:
        raise InputError(
            f"the {len(inputs.rows)} groups of {s.quantizer} and the {kinds} kinds of sensor make "
            f"over {MAX_GROUPS} pairs; give each kind the same number of groups"
        )


def _knowledge(s: Settings, inputs: Inputs, device: torch.device) -> Knowledge:
    if inputs.function:
        return SampledKnowledge(s, inputs.function.sensor, device)
    # A search, or edges, would meet the accidents of the samples. A network does not follow them.
    certain = inputs.rows and all(np.isin(probs, (0, 1)).all() for _, probs in inputs.rows)
    return AdditiveKnowledge(s, device, smooth=s.quantizer == "table" or bool(certain))


def train_design(
    s: Settings, device: torch.device, checkpoint: Checkpoint, inputs: Inputs = NO_INPUTS
) -> tuple[Design, Losses]:
    """Return the design, and each stage's losses on the unit scale."""
    known = _knowledge(s, inputs, device)
    design, losses = _memoryless(s, known, checkpoint, inputs)
    if not s.remembers:
        return design, losses
    if s.quantizer == "network" and not inputs.function:  # waves are edges, so they need it smooth
        known = AdditiveKnowledge(s, device, smooth=True)
    return train_moving(s, known, design, checkpoint)


def _memoryless(
    s: Settings, known: Knowledge, checkpoint: Checkpoint, inputs: Inputs
) -> tuple[Design, Losses]:
    if s.feedback:
        return train_feedback(s, known, checkpoint)
    if s.quantizer == "network":
        if s.recipe == "paper":
            trained = train_minibatch(s, known, checkpoint)
        else:
            trained = train_full_batch(s, known.objective, checkpoint)
        quantizer = known.tabulate(trained.controls)
        ends = (known.posterior(quantizer), trained.fusion, trained.controller)
        return OneRoundDesign(quantizer, space_for(known.prior), *ends), trained.losses
    if inputs.rows:
        spans = np.diff(np.quantile(known.knots, [0.25, 0.75], axis=1), axis=0)[0] * 2
        quantizer = Quantizer.of_rows(Scheme(s.scheme, s.bits), inputs.rows, spans)
        losses = {GIVEN: [known.risk(quantizer)]}
    else:
        quantizer, losses = best_quantizer(s, known, checkpoint)
    return OneRoundDesign(quantizer, space_for(known.prior), known.posterior(quantizer)), losses
