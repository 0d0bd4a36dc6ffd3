"""The MSE of a design with one round, from the law of its counts."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from distest_cli.base.methods import ESTIMATORS
from distest_cli.evaluation.mse import VECTOR_BATCH, score_means, score_rules, scores_in
from distest_cli.models.fusion import EstimatorFusion, PosteriorFusion
from distest_cli.models.quantizer_design import QuantizerDesign
from distest_cli.models.scoring import CountModel, Rule, Score
from distest_cli.sources.world import World
from distest_cli.theory.counts import Fleet

HEADLINE_BATCHES = 3  # at K_F, where designs that differ by under 1% are compared
CLOSELY: dict[str, Any] = {"precision": 0.001}
VECTOR_CLOSELY: dict[str, Any] = {"precision": 0.02, "batch": VECTOR_BATCH}  # its draws are paired


class OneRoundScorer:
    """The exact MSE, summed over all the counts, or sampled where those are too many."""

    def __init__(self, design: QuantizerDesign, world: World, most_sensors: int) -> None:
        rule = design.posterior
        assert isinstance(rule, PosteriorFusion)
        self._design, self._world = design, world
        law = world.fine_law(design.quantizer, most_sensors, design.device)
        self._law = law.tiled(math.lcm(law.groups, rule.groups))
        self._believed = replace(rule, law=rule.law.tiled(self._law.groups))

    @cached_property
    def _rules(self) -> dict[str, Rule | None]:
        # Where training knew the true law, its posterior mean is the best rule.
        posterior = None if self._law.matches(self._believed.law) else self._believed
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
        return Fleet(sensors, self._law.groups, self._world.failure_prob)
