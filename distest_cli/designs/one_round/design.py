"""The plainest kind of design: all sensors report at once, and neither end remembers."""

import sys
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor
from distest_cli.base.methods import ESTIMATORS
from distest_cli.base.settings import Settings
from distest_cli.designs.one_round.firmware import linear_tables, posterior_tables
from distest_cli.designs.one_round.scorer import OneRoundScorer
from distest_cli.models.design import Arrays
from distest_cli.models.ends import Encoder, FusionCentre
from distest_cli.models.firmware import Firmware
from distest_cli.models.fusion import EstimatorFusion, Fusion, LinearFusion, PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.models.quantizer_design import QuantizerDesign
from distest_cli.models.scoring import CountModel, Rule, Scorer
from distest_cli.sources.world import World
from distest_cli.theory.counts import distinct_rows, tally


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
        return self._finished(counts, *self.design.posterior.with_variance(counts), inverse)

    def checked(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rule, (first, inverse) = self.design.posterior, distinct_rows(state)
        assert isinstance(rule, PosteriorFusion)
        counts = tensor(state[first], rule.device)
        nodes = torch.empty(len(counts), dtype=torch.long, device=rule.device)
        both = self._finished(counts, *rule.with_variance(counts, nodes), inverse)
        return *both, rule.surprise(state[first], nodes.cpu().numpy())[inverse]

    def _finished(
        self, counts: Tensor, mean: Tensor, variance: Tensor, inverse: np.ndarray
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


@dataclass(frozen=True)
class OneRoundDesign(QuantizerDesign[Fusion]):
    """A design in which sensor i uses the quantizer's group i mod G, and fusion sees the counts.

    ``variance_calibration`` scales the variance of a rule that overstates it. Its effect fades as
    messages are lost.
    """

    variance_calibration: float = 1.0

    MARK = "quantizer.knots"

    def encoder(self) -> Encoder:
        return QuantizerEncoder(self.quantizer)

    def centre(self, fusion: str = "posterior") -> FusionCentre:
        if fusion in ESTIMATORS and isinstance(self.posterior, PosteriorFusion):
            return _Centre(self, EstimatorFusion(self.posterior, fusion))
        return _Centre(self, self.rules.get(fusion))

    def scorer(self, world: World, most_sensors: int, seed: int) -> Scorer:
        return OneRoundScorer(self, world, most_sensors)

    def count_model(self, world: World, sensors: int, method: str) -> CountModel:
        return OneRoundScorer(self, world, sensors).model([method])

    def firmware(self) -> Firmware:
        rule, values = self.posterior, {"variance_calibration": self.variance_calibration}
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
