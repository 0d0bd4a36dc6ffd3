"""The rows of metrics.csv for a simulated world."""

import math
from collections.abc import Collection, Iterator

import pandas as pd
import torch

from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.floor import floor
from distest_cli.evaluation.mse import Rule, Score, score_means, score_rules
from distest_cli.evaluation.simulation import simulate
from distest_cli.evaluation.unquantized import unquantized
from distest_cli.models import baselines
from distest_cli.models.design import Design
from distest_cli.models.fusion import PosteriorFusion, arcsine_fusion
from distest_cli.sources.world import World
from distest_cli.theory.counts import Fleet

LEARNED = ("network", "posterior", "bound", "simulated")
BASELINES = ("sqmlf", "sine", "threshold", "pcrlb", "unquantized", "floor")
HEADLINE_BATCHES = 3  # at K_F, where designs that differ by under 1% are compared
COLUMNS = ["method", "sensors", "mse", "stderr"]

Rows = Iterator[tuple[str, int, Score]]


def _learned(design: Design, s: Settings, world: World, methods: Collection[str]) -> Rows:
    quantizer, sensors = design.quantizer, s.eval_sensors
    simulated = "simulated" in methods and s.eval.trials > 0
    law = world.fine_law(quantizer, max(sensors), design.device)
    assert isinstance(design.posterior, PosteriorFusion)
    # Where training knew the true law, its posterior mean is the best rule.
    posterior = None if law.matches(design.posterior.law) else design.posterior
    available: dict[str, Rule | None] = {"posterior": posterior, "bound": None}
    if design.network:
        available["network"] = design.network
    rules = {
        name: rule
        for name, rule in available.items()
        if name in methods or (simulated and name == s.fusion)
    }
    # The posterior of edges floors every impossible message alike, so it needs more than bit means.
    laws = (law, design.posterior.law)
    independent = not quantizer.edges and all(each.has_independent_bits() for each in laws)
    if simulated:
        errors = simulate(design, world, sensors, s.eval.trials, s.fusion, stream(s.seed, "trials"))
    for index, k in enumerate(track(sensors, "evaluating", "K")):
        fleet = Fleet(k, quantizer.groups, world.failure_prob)
        rng = stream(s.seed, "evaluation", k)
        least = HEADLINE_BATCHES if k == s.k_f else 1
        scores = (
            score_rules(law, fleet, rules, rng, independent, least_batches=least) if rules else {}
        )
        yield from ((name, k, score) for name, score in scores.items() if name in methods)
        if "means" in methods:
            yield "means", k, score_means(law, fleet, quantizer.scheme)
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
                fleet, rng = Fleet(k, 1, world.failure_prob), stream(s.seed, "baselines", k)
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


def metrics_table(
    design: Design | None,
    settings: Settings,
    device: torch.device,
    methods: Collection[str] = LEARNED + BASELINES,
) -> pd.DataFrame:
    """Return each method's MSE at each of ``eval.sensors``, in the user's units squared."""
    world = World.of(settings.tested)
    rows = list(_baselines(settings, world, methods, device))
    if design:
        rows += _learned(design, settings, world, methods)
    order = (*LEARNED, "means", *BASELINES)
    rows.sort(key=lambda row: (order.index(row[0]), row[1]))
    unit = world.prior.scale.half**2
    return pd.DataFrame(
        [(name, k, unit * score.mse, unit * score.stderr) for name, k, score in rows],
        columns=COLUMNS,
    )
