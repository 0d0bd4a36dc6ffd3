"""The rows of metrics.csv for a simulated world."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import torch

from distest_cli.base.errors import InputError
from distest_cli.base.methods import METHODS, USUAL
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.feedback import Histories, suited, true_law
from distest_cli.evaluation.floor import floor
from distest_cli.evaluation.mse import (
    BATCH,
    PRECISION,
    Rule,
    Score,
    law_errors,
    score_means,
    score_rules,
)
from distest_cli.evaluation.sampled_floor import SampledFloor
from distest_cli.evaluation.simulation import simulate
from distest_cli.evaluation.threshold import best_threshold
from distest_cli.evaluation.unquantized import unquantized
from distest_cli.models import baselines
from distest_cli.models.design import Design
from distest_cli.models.feedback import Link
from distest_cli.models.fusion import PosteriorFusion, arcsine_fusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.sources.functions.world import AnyWorld, SampledWorld
from distest_cli.sources.world import World
from distest_cli.theory.counts import Fleet
from distest_cli.theory.law import MessageLaw

HEADLINE_BATCHES = 3  # at K_F, where designs that differ by under 1% are compared
VECTOR_BATCH = 2048  # a vector's draws cost far more
REPLICAS = 8  # of a sampled law; its error is then known to a quarter
COLUMNS = ["method", "sensors", "mse", "stderr"]

Rows = Iterator[tuple[str, int, Score]]
# From a number of sensors, and whether that is the headline.
Scorer = Callable[[int, bool, np.random.Generator], dict[str, Score]]


def _scores(
    world: AnyWorld,
    quantizer: Quantizer,
    law: MessageLaw,
    fleet: Fleet,
    rules: Mapping[str, Rule | None],
    rng: np.random.Generator,
    independent: bool = False,
    least_batches: int = 1,
) -> dict[str, Score]:
    """Score the rules. If the law came from samples, the standard errors allow for that too."""
    if not rules:
        return {}
    if isinstance(world, World):
        return score_rules(law, fleet, rules, rng, independent, least_batches=least_batches)
    replicas = (each.tiled(law.groups) for each in world.replicas(quantizer, law, REPLICAS, rng))
    shares = law_errors(law, replicas, fleet, rules, rng)
    precision = max(PRECISION, min(shares.values()) / 3)  # more draws would not lower the sum
    batch, least = (BATCH, least_batches) if law.nodes.ndim == 1 else (VECTOR_BATCH, 1)
    scores = score_rules(law, fleet, rules, rng, independent, precision, batch, least)
    return _widened(scores, shares)


def _widened(scores: Mapping[str, Score], shares: Mapping[str, float]) -> dict[str, Score]:
    return {
        name: replace(score, stderr=math.hypot(score.stderr, shares[name] * score.mse))
        for name, score in scores.items()
    }


def _one_round(design: Design, s: Settings, world: AnyWorld, wanted: Collection[str]) -> Scorer:
    quantizer = design.quantizer
    assert isinstance(design.posterior, PosteriorFusion)
    law = world.fine_law(quantizer, max(s.eval_sensors), design.device)
    law = law.tiled(math.lcm(law.groups, design.posterior.groups))
    believed = replace(design.posterior, law=design.posterior.law.tiled(law.groups))
    # Where training knew the true law, its posterior mean is the best rule.
    posterior = None if law.matches(believed.law) else believed
    available: dict[str, Rule | None] = {"posterior": posterior, "bound": None}
    if design.network:
        available["network"] = design.network
    rules = {name: rule for name, rule in available.items() if name in wanted}
    # The posterior of edges floors every impossible message alike, so it needs more than bit means.
    laws = (law, design.posterior.law)
    independent = not quantizer.edges and all(each.has_independent_bits() for each in laws)

    def scores(k: int, headline: bool, rng: np.random.Generator) -> dict[str, Score]:
        fleet = Fleet(k, law.groups, world.failure_prob)
        least = HEADLINE_BATCHES if headline else 1
        found = _scores(world, quantizer, law, fleet, rules, rng, independent, least)
        if "means" in wanted:
            found["means"] = score_means(law, fleet, quantizer.scheme)
        return found

    return scores


def _with_feedback(link: Link, s: Settings, world: AnyWorld, wanted: Collection[str]) -> Scorer:
    if "means" in wanted:
        raise InputError("method means does not apply to a design with feedback")
    link = suited(link, world.kinds)
    law = true_law(link, world, max(s.eval_sensors), link.rule.spread.device)
    replicas = []
    if isinstance(world, SampledWorld):
        laws = world.replicas(link.quantizer, law, REPLICAS, stream(s.seed, "replicas"))
        replicas = [replace(each, probs=each.probs.float()) for each in laws]

    def scores(k: int, headline: bool, rng: np.random.Generator) -> dict[str, Score]:
        histories = Histories(link, law, k, world.failure_prob, rng)
        # The headline is set against a floor that is only a few percent away.
        found = histories.scores(PRECISION / 2 if headline else 2 * PRECISION)
        return _widened(found, histories.law_errors(replicas)) if replicas else found

    return scores


def _learned(
    design: Design, s: Settings, world: AnyWorld, methods: Collection[str], headline: bool
) -> Rows:
    sensors, can_read = s.eval_sensors, isinstance(world, World) or world.sensor is not None
    simulated = "simulated" in methods and s.eval.trials > 0 and can_read
    wanted = {*methods, s.fusion} if simulated else methods
    if design.link:
        scorer = _with_feedback(design.link, s, world, wanted)
    else:
        scorer = _one_round(design, s, world, wanted)
    if simulated:
        rng = stream(s.seed, "trials")
        errors = simulate(design, world, sensors, s.eval.trials, s.fusion, rng)[1]
    for index, k in enumerate(track(sensors, "evaluating", "K")):
        scores = scorer(k, headline and k == s.k_f, stream(s.seed, "evaluation", k))
        yield from ((name, k, score) for name, score in scores.items() if name in methods)
        if simulated:
            # Trials that happen to miss a rare gross error understate their own variance.
            variance = max(errors[index].var(ddof=1), scores[s.fusion].trial_variance)
            yield "simulated", k, Score(errors[index].mean(), math.sqrt(variance / s.eval.trials))


def _baselines(s: Settings, world: World, methods: Collection[str], device: torch.device) -> Rows:
    designs: list[tuple[baselines.Response, dict[str, Rule | None]]] = [
        (baselines.sine(world.prior), {"sqmlf": arcsine_fusion, "sine": None}),
        (baselines.threshold(world.prior), {"threshold": None}),
    ]
    for response, rules in designs:
        if wanted := {name: rule for name, rule in rules.items() if name in methods}:
            law = world.fine_law(response, max(s.eval_sensors), device)
            for k in s.eval_sensors:
                fleet, rng = (
                    Fleet(k, law.groups, world.failure_prob),
                    stream(s.seed, "baselines", k),
                )
                scores = score_rules(law, fleet, wanted, rng)
                yield from ((name, k, score) for name, score in scores.items())
    for k in s.eval_sensors:
        if "pcrlb" in methods and world.failure_prob < 1:
            yield "pcrlb", k, Score(baselines.pcrlb(k, world.failure_prob))
        raw = None
        if world.noise.sigma and {"unquantized", "floor"} & set(methods):
            raw = unquantized(world, k, stream(s.seed, "unquantized", k))
        if raw and "unquantized" in methods:
            yield "unquantized", k, raw
        if "floor" in methods:
            yield "floor", k, floor(world, k, s.bits, raw)


def _sampled_baselines(
    s: Settings, world: SampledWorld, methods: Collection[str], device: torch.device
) -> Rows:
    """The sine and its Cramér–Rao value need a reading on the scale of θ, so they are left out."""
    if "threshold" in methods:
        step = best_threshold(world, s.k_f, s.seed, device)
        law = world.fine_law(step, max(s.eval_sensors), device)
        for k in s.eval_sensors:
            fleet, rng = Fleet(k, law.groups, world.failure_prob), stream(s.seed, "baselines", k)
            yield "threshold", k, _scores(world, step, law, fleet, {"": None}, rng)[""]
    if "floor" in methods and (lowest := SampledFloor.trusted(world, s.bits)):
        yield from (("floor", k, lowest(k)) for k in s.eval_sensors)


def metrics_table(
    design: Design | None,
    settings: Settings,
    device: torch.device,
    methods: Collection[str] = USUAL,
    world: AnyWorld | None = None,
    headline: bool = True,
) -> pd.DataFrame:
    """Return each method's MSE at each of ``eval.sensors``, in the user's units squared.

    ``world`` is by default that of additive noise, which the settings describe in full.
    A ``headline`` is sampled for longer at K_F.
    """
    world = world or World.of(settings.tested)
    if isinstance(world, World):
        rows = list(_baselines(settings, world, methods, device))
    else:
        rows = list(_sampled_baselines(settings, world, methods, device))
    if design:
        rows += _learned(design, settings, world, methods, headline)
    rows.sort(key=lambda row: (METHODS.index(row[0]), row[1]))
    unit = world.prior.scale.half**2
    return pd.DataFrame(
        [(name, k, unit * score.mse, unit * score.stderr) for name, k, score in rows],
        columns=COLUMNS,
    )
