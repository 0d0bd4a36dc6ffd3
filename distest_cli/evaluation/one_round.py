"""The MSE of a design with one round, from the law of its counts."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from distest_cli.evaluation.mse import (
    BATCH,
    PRECISION,
    REPLICAS,
    Rule,
    Score,
    law_errors,
    score_means,
    score_rules,
    widened,
)
from distest_cli.models.design import Design
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.sources.functions.world import AnyWorld
from distest_cli.sources.world import World
from distest_cli.theory.counts import Fleet
from distest_cli.theory.law import MessageLaw

HEADLINE_BATCHES = 3  # at K_F, where designs that differ by under 1% are compared
VECTOR_BATCH = 2048  # a vector's draws cost far more
CLOSELY: dict[str, Any] = {"precision": 0.001}
VECTOR_CLOSELY: dict[str, Any] = {"precision": 0.02, "batch": VECTOR_BATCH}  # its draws are paired


def scores_in(
    world: AnyWorld,
    quantizer: Quantizer,
    law: MessageLaw,
    sensors: int,
    rules: Mapping[str, Rule | None],
    rng: np.random.Generator,
    independent: bool = False,
    least_batches: int = 1,
) -> dict[str, Score]:
    """Score the rules. If the law came from samples, the standard errors allow for that too."""
    fleet = Fleet(sensors, law.groups, world.failure_prob)
    if not rules:
        return {}
    if isinstance(world, World):
        return score_rules(law, fleet, rules, rng, independent, least_batches=least_batches)
    replicas = (each.tiled(law.groups) for each in world.replicas(quantizer, law, REPLICAS, rng))
    shares = law_errors(law, replicas, fleet, rules, rng)
    precision = max(PRECISION, min(shares.values()) / 3)  # more draws would not lower the sum
    batch, least = (BATCH, least_batches) if law.nodes.ndim == 1 else (VECTOR_BATCH, 1)
    return widened(
        score_rules(law, fleet, rules, rng, independent, precision, batch, least), shares
    )


class OneRoundScorer:
    def __init__(self, design: Design, world: AnyWorld, most_sensors: int, seed: int) -> None:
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
        network = {"network": self._design.network} if self._design.network else {}
        return {"posterior": posterior, "bound": None, **network}

    @cached_property
    def _independent(self) -> bool:
        """The posterior of edges floors every impossible message alike: bit means will not do."""
        laws = (self._law, self._believed.law)
        return not self._design.quantizer.edges and all(x.has_independent_bits() for x in laws)

    def scores(
        self, sensors: int, methods: Collection[str], headline: bool, rng: np.random.Generator
    ) -> dict[str, Score]:
        law, quantizer, independent = self._law, self._design.quantizer, self._independent
        rules = {name: rule for name, rule in self._rules.items() if name in methods}
        least = HEADLINE_BATCHES if headline else 1
        found = scores_in(self._world, quantizer, law, sensors, rules, rng, independent, least)
        if "means" in methods:
            found["means"] = score_means(law, self._fleet(sensors), quantizer.scheme)
        return found

    def deployed(self, sensors: int, rng: np.random.Generator) -> Score:
        effort = CLOSELY if self._law.nodes.ndim == 1 else VECTOR_CLOSELY
        return score_rules(self._law, self._fleet(sensors), {"": self._believed}, rng, **effort)[""]

    def _fleet(self, sensors: int) -> Fleet:
        return Fleet(sensors, self._law.groups, self._world.failure_prob)
