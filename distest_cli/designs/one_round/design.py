"""The plainest kind of design: all sensors report at once, and neither end remembers."""

import math
import sys
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor
from distest_cli.base.errors import InputError
from distest_cli.base.link import PERFECT, Link
from distest_cli.base.settings import ESTIMATORS, Settings
from distest_cli.base.support import ONE_GROUP
from distest_cli.evaluation.mse import VECTOR_BATCH, score_means, score_rules, scores_in
from distest_cli.models.design import Arrays, CountModel, Rule, Score, Scorer
from distest_cli.models.ends import Encoder, FusionCentre
from distest_cli.models.firmware import Firmware
from distest_cli.models.fusion import EstimatorFusion, Fusion, LinearFusion, PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.models.quantizer_design import QuantizerDesign
from distest_cli.sources.world import World
from distest_cli.theory.counts import Fleet, distinct_rows, tally
from distest_cli.theory.reception import counts_of_sums, symbols_of

HEADLINE_BATCHES = 3  # at K_F, where designs that differ by under 1% are compared
CLOSELY: dict[str, Any] = {"precision": 0.001}
VECTOR_CLOSELY: dict[str, Any] = {"precision": 0.02, "batch": VECTOR_BATCH}  # its draws are paired


class OneRoundScorer:
    """The exact MSE, summed over all the counts, or sampled where those are too many."""

    def __init__(self, design: "OneRoundDesign", world: World, most_sensors: int) -> None:
        rule = design.receiver
        assert isinstance(rule, PosteriorFusion)
        self._design, self._world = design, world
        law = world.fine_law(design.quantizer, most_sensors, design.device)
        self._law = law.tiled(math.lcm(law.groups, rule.groups))
        self._believed = replace(rule, law=rule.law.tiled(self._law.groups))

    @cached_property
    def _rules(self) -> dict[str, Rule | None]:
        # Where training knew the true law, its posterior mean is the best rule.
        believed, link = self._believed, self._world.link
        matched = self._law.matches(believed.law)
        if link.channel.delivers == "sum":  # which does not show how many messages were lost
            matched &= link.failure_prob == believed.link.failure_prob
        posterior = None if matched else believed
        return {"posterior": posterior, "bound": None, **self._design.rules}

    @cached_property
    def _independent(self) -> bool:
        """The posterior of edges floors every impossible message alike: bit means will not do."""
        laws = (self._law, self._believed.law)
        return not self._design.quantizer.edges and all(x.has_independent_bits() for x in laws)

    def model(self, methods: Collection[str]) -> CountModel:
        """Return the law, with the rules that it has among ``methods``."""
        rules = {name: rule for name, rule in self._rules.items() if name in methods}
        rules |= {x: EstimatorFusion(self._believed, x) for x in ESTIMATORS if x in methods}
        return CountModel(self._law, rules, self._independent)

    def scores(
        self, sensors: int, methods: Collection[str], headline: bool, rng: np.random.Generator
    ) -> dict[str, Score]:
        law, quantizer, independent = self._law, self._design.quantizer, self._independent
        rules, least = self.model(methods).rules, HEADLINE_BATCHES if headline else 1
        found = scores_in(self._world, quantizer, law, sensors, rules, rng, independent, least)
        if "means" in methods:
            found["means"] = score_means(law, self._fleet(sensors), quantizer.scheme)
        return found

    def deployed(self, sensors: int, rng: np.random.Generator) -> Score:
        effort = CLOSELY if self._law.nodes.ndim == 1 else VECTOR_CLOSELY
        return score_rules(self._law, self._fleet(sensors), {"": self._believed}, rng, **effort)[""]

    def _fleet(self, sensors: int) -> Fleet:
        return Fleet(sensors, self._law.groups, self._world.link)


@dataclass(frozen=True)
class QuantizerEncoder(Encoder):
    """The encoder of sensors that keep no state, and are told nothing."""

    quantizer: Quantizer

    remembers = False

    def encode(
        self, state: None, readings: np.ndarray, dither: np.ndarray, broadcast: np.ndarray | None
    ) -> tuple[None, np.ndarray]:
        return None, self.quantizer.encode(readings, dither)


@dataclass(frozen=True)
class _Centre(FusionCentre):
    """A fusion centre that counts.

    Its state is the counts [rows, groups, messages]. A ``rule`` replaces the posterior mean.
    """

    design: "OneRoundDesign"
    rule: Rule | None

    remembers, block = False, sys.maxsize

    def update(self, state: np.ndarray, messages: np.ndarray) -> np.ndarray:
        return tally(messages, self.design.posterior.groups, self.design.quantizer.num_messages)

    def estimate(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, inverse = distinct_rows(state)
        counts = tensor(state[first], self.design.device)
        return self._finished(counts, *self.design.receiver.with_variance(counts), inverse)

    def checked(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rule, (first, inverse) = self.design.receiver, distinct_rows(state)
        assert isinstance(rule, PosteriorFusion)
        counts = tensor(state[first], rule.device)
        nodes = torch.empty(len(counts), dtype=torch.long, device=rule.device)
        both = self._finished(counts, *rule.with_variance(counts, nodes), inverse)
        return *both, rule.surprise(state[first], nodes.cpu().numpy())[inverse]

    def _finished(
        self, counts: Tensor, mean: Tensor, variance: Tensor, inverse: np.ndarray | slice
    ) -> tuple[np.ndarray, np.ndarray]:
        design = self.design
        if self.rule:
            estimates = self.rule(counts)
            mean, variance = estimates, variance + (estimates - mean) ** 2
        if design.variance_calibration < 1:
            heard = (counts.sum((1, 2)) / design.posterior.groups).clamp_max(1)
            factors = 1 - (1 - design.variance_calibration) * heard
            variance = variance * factors.view(-1, *[1] * (mean.ndim - 1))
        both = array(torch.stack([mean, variance]))
        return both[0, inverse], both[1, inverse]


class _AnalogCentre(_Centre):
    """A fusion centre that is given ratios or a sum. It rounds them, and then counts."""

    block = 2048  # there may be over a thousand symbols

    def update(self, state: np.ndarray, messages: np.ndarray) -> np.ndarray:
        rule, channel = self.design.receiver, self.design.link.channel
        assert isinstance(rule, PosteriorFusion)
        if channel.delivers == "sum":
            return counts_of_sums(messages[:, 0], messages.shape[1])
        return tally(symbols_of(messages, channel), rule.groups, rule.law.num_messages)

    def estimate(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counts = tensor(state, self.design.device)
        return self._finished(counts, *self.design.receiver.with_variance(counts), np.s_[:])


@dataclass(frozen=True)
class OneRoundDesign(QuantizerDesign[Fusion]):
    """A design in which sensor i uses the quantizer's group i mod G, and fusion sees the counts.

    ``variance_calibration`` scales the variance of a rule that overstates it. Its effect fades as
    messages are lost. ``posterior`` is for messages as they enter the channel of the ``link``.
    """

    variance_calibration: float = 1.0
    link: Link = PERFECT

    MARK = "quantizer.knots"

    def encoder(self) -> Encoder:
        return QuantizerEncoder(self.quantizer)

    def over(self, link: Link) -> Self:
        if link.channel.delivers == "sum" and self.quantizer.groups > 1:
            raise InputError(ONE_GROUP)
        return replace(self, link=link)

    @cached_property
    def receiver(self) -> Fusion:
        """The posterior mean, for what the channel delivers."""
        if self.link.channel.is_perfect:
            return self.posterior
        assert isinstance(self.posterior, PosteriorFusion)
        return self.posterior.over(self.link)

    @property
    def tests_fit(self) -> bool:
        return super().tests_fit and self.link.channel.delivers == "messages"

    def centre(self, fusion: str = "posterior") -> FusionCentre:
        centre = _Centre if self.link.channel.delivers == "messages" else _AnalogCentre
        if fusion in ESTIMATORS and isinstance(self.receiver, PosteriorFusion):
            return centre(self, EstimatorFusion(self.receiver, fusion))
        return centre(self, self.rules.get(fusion))

    def scorer(self, world: World, most_sensors: int, seed: int) -> Scorer:
        return OneRoundScorer(self, world, most_sensors)

    def count_model(self, world: World, sensors: int, method: str) -> CountModel:
        return OneRoundScorer(self, world, sensors).model([method])

    def firmware(self) -> Firmware:
        from distest_cli.designs.one_round.firmware import linear_tables, posterior_tables

        rule, values = self.receiver, {"variance_calibration": self.variance_calibration}
        if self.link.channel.delivers != "messages":
            return Firmware(self.quantizer, None, values)
        tables = linear_tables(rule) if isinstance(rule, LinearFusion) else posterior_tables(rule)
        return Firmware(self.quantizer, tables, values)

    def own_arrays(self) -> Arrays:
        factor = self.variance_calibration
        return {"tightening": np.array([factor])} if factor < 1 else {}

    @classmethod
    def restored(cls, arrays: Arrays, **fields: Any) -> Self:
        return cls(**fields, variance_calibration=arrays.get("tightening", np.ones(1)).item())

    def described(self, s: Settings) -> tuple[list[str], list[str]]:
        useless = "feedback gains nothing here, so all sensors report at once and need no broadcast"
        groups = f"Groups: {self.quantizer.groups}"
        return [groups] if s.groups != 1 else [], [useless] if s.feedback else []


restore = OneRoundDesign.load
