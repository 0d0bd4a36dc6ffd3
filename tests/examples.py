"""Tiny designs, made by hand, whose results can be worked out by hand too."""

import numpy as np
import torch

from distest_cli.base.devices import CPU, tensor
from distest_cli.base.resolve import resolve
from distest_cli.designs.differential.coder import ONE, RULES, Coder
from distest_cli.designs.differential.decoder import Decoder
from distest_cli.designs.differential.design import DifferenceDesign
from distest_cli.designs.differential.regression import Regression
from distest_cli.designs.feedback.design import FeedbackDesign, ZoomingDesign
from distest_cli.designs.feedback.rounds import Round, Timetable
from distest_cli.designs.feedback.zooming import laws_in
from distest_cli.designs.filtering.design import FilterDesign
from distest_cli.designs.one_round.design import OneRoundDesign
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.space import Space
from distest_cli.theory.edges import Edges
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.motion import Motion


def _thresholds(*cuts: float) -> tuple[Quantizer, Space, PosteriorFusion]:
    """Return a group for each cut, for noiseless readings that are uniform on [-1, 1]."""
    groups = [Edges(np.array([cut]), np.arange(2)) for cut in cuts]
    quantizer = Quantizer.of_edges(Scheme("binary", 1), groups, -1, 1)
    nodes = (np.arange(48) + 0.5) / 24 - 1
    law = MessageLaw(*(tensor(x, CPU) for x in (nodes, np.full(48, 1 / 48), quantizer(nodes))))
    return Space.spanning(-1, 1), quantizer, PosteriorFusion(law, torch.zeros_like(law.nodes))


def two_cuts() -> OneRoundDesign:
    """Return two sensors that cut the range into thirds."""
    return OneRoundDesign(*_thresholds(-1 / 3, 1 / 3))


def bisection() -> FeedbackDesign:
    """Return two sensors, of which the second halves the half that the first has named."""
    timetable = Timetable((Round(1, 0, 1, 0),), np.array([-0.5, 0.5]), opening=1, kinds=1)
    return FeedbackDesign(*_thresholds(0, -0.5, 0.5), timetable=timetable)


def quiet() -> AdditiveWorld:
    """Return the default prior, with Gaussian noise at 20 dB."""
    return AdditiveWorld.of(resolve({"snr_db": 20}).tested)


def zooming() -> ZoomingDesign:
    """Return ``bisection`` in that world, with one answer for both codewords."""
    quantizer, timetable = _thresholds(0, 0)[1], bisection().timetable
    rule, answers = laws_in(quiet(), quantizer, timetable, 2, CPU)
    return ZoomingDesign(
        Space.spanning(-1, 1), quantizer, rule, timetable=timetable, answers=answers
    )


def sticky() -> FilterDesign:
    """Return one sensor with the law of ``coin``, whose θ stays as it is nine times in ten."""
    scale, quantizer, _ = _thresholds(0)
    rule = PosteriorFusion(coin(), tensor([0.0, 0.0], CPU))
    return FilterDesign(scale, quantizer, rule, motion=Motion.of(0.1 + 0.8 * np.eye(2)))


def delta() -> DifferenceDesign:
    """Return one sensor whose level moves by 2 at each step, and is itself the estimate."""
    rules = np.array([(-99, 99, 0, ONE, 0, 0, ONE, ONE, ONE, 0, 0)], RULES)
    coder, one = Coder(Scheme("binary", 1), np.zeros(1), np.ones(1), rules), np.ones(1)
    regression = Regression(np.eye(5, 1), np.empty((0, 1)), one, one, np.eye(7, 1)[::-1], one)
    decoder = Decoder(one, np.zeros(3), np.eye(1))
    return DifferenceDesign(Space.spanning(-1, 1), 1, coder, decoder, regression, sensors=1)


def coin():
    """θ = ±1/2, and a bit that is 1 with the chance (1 + θ) / 2."""
    nodes, weights = tensor([-0.5, 0.5], CPU), tensor([0.5, 0.5], CPU)
    return MessageLaw(nodes, weights, tensor([[[0.75, 0.25], [0.25, 0.75]]], CPU))
