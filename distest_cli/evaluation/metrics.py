"""The rows of metrics.csv for a simulated world."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch

from distest_cli.base.errors import InputError, typed
from distest_cli.base.methods import METHODS, USUAL
from distest_cli.base.progress import track
from distest_cli.base.resolve import USUAL_TRIALS
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.floor import additive_information, floor
from distest_cli.evaluation.mse import Rule, score_rules, scores_in
from distest_cli.evaluation.sampled_floor import sampled_floors
from distest_cli.evaluation.simulation import simulate
from distest_cli.evaluation.threshold import best_threshold
from distest_cli.evaluation.tracking import tracking_scores
from distest_cli.evaluation.unquantized import unquantized
from distest_cli.models import baselines
from distest_cli.models.design import Design
from distest_cli.models.fusion import arcsine_fusion
from distest_cli.models.scoring import Score
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.functions.world import SampledWorld
from distest_cli.sources.world import World
from distest_cli.theory.counts import Fleet

COLUMNS = ["method", "sensors", "mse", "stderr"]

ScoreRows = Iterator[tuple[str, int, Score]]


def _trial_errors(design: Design, s: Settings, world: World) -> dict[int, np.ndarray]:
    """Return the simulated row's squared errors by K. Those with as many trials share them."""
    errors, rng = dict[int, np.ndarray](), stream(s.seed, "trials")
    for trials, group in itertools.groupby(s.eval_sensors, s.eval.trials_at):
        sensors = list(group)
        errors |= zip(
            sensors, simulate(design, world, sensors, trials, s.fusion, rng)[1], strict=True
        )
    return errors


def _need_readings(s: Settings, world: World, what: str) -> None:
    if not world.can_read:
        raise InputError(
            f"{what} is scored on fresh readings: add {typed('sensor', s.sensor.kind)} to run that "
            "function"
        )


def _by_simulation(design: Design, s: Settings, world: World) -> ScoreRows:
    """Score a design that has no scorer, with real bits. It has no other row to be quoted by."""
    _need_readings(s, world, "this design")
    for k in track(s.eval_sensors, "evaluating", "K"):
        trials, rng = s.eval.trials_at(k) or USUAL_TRIALS, stream(s.seed, "trials", k)
        [errors] = simulate(design, world, [k], trials, s.fusion, rng)[1]
        yield s.method, k, Score(errors.mean(), errors.std(ddof=1) / math.sqrt(trials))


def _learned(
    design: Design, s: Settings, world: World, methods: Collection[str], headline: bool
) -> ScoreRows:
    if not (scorer := design.scorer(world, max(s.eval_sensors), s.seed)):
        yield from _by_simulation(design, s, world) if s.method in methods else ()
        return
    simulated = "simulated" in methods and s.eval.trials > 0 and world.can_read
    wanted = {*methods, s.fusion} if simulated else methods
    errors = _trial_errors(design, s, world) if simulated else {}
    for k in track(s.eval_sensors, "evaluating", "K"):
        scores = scorer.scores(k, wanted, headline and k == s.k_f, stream(s.seed, "evaluation", k))
        yield from ((name, k, score) for name, score in scores.items() if name in methods)
        if simulated:
            # Trials that happen to miss a rare gross error understate their own variance.
            variance = max(errors[k].var(ddof=1), scores[s.fusion].trial_variance)
            yield "simulated", k, Score(errors[k].mean(), math.sqrt(variance / len(errors[k])))


def _baselines(
    s: Settings, world: AdditiveWorld, methods: Collection[str], device: torch.device
) -> ScoreRows:
    designs: list[tuple[baselines.Response, dict[str, Rule | None]]] = [
        (baselines.sine(world.prior), {"sqmlf": arcsine_fusion, "sine": None}),
        (baselines.threshold(world.prior), {"threshold": None}),
    ]
    for response, rules in designs:
        if wanted := {name: rule for name, rule in rules.items() if name in methods}:
            law = world.fine_law(response, max(s.eval_sensors), device)
            for k in s.eval_sensors:
                fleet = Fleet(k, law.groups, world.failure_prob)
                scores = score_rules(law, fleet, wanted, stream(s.seed, "baselines", k))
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
            yield "floor", k, floor(world, k, s.bits, additive_information(world, s.bits), raw)


def _sampled_baselines(
    s: Settings, world: SampledWorld, methods: Collection[str], device: torch.device
) -> ScoreRows:
    """The sine and its Cramér–Rao value need a reading on the scale of θ, so they are left out."""
    if "threshold" in methods:
        step = best_threshold(world, s.k_f, s.seed, device)
        law = world.fine_law(step, max(s.eval_sensors), device)
        for k in s.eval_sensors:
            rng = stream(s.seed, "baselines", k)
            yield "threshold", k, scores_in(world, step, law, k, {"": None}, rng)[""]
    if "floor" in methods:
        floors = sampled_floors(world, s.eval_sensors, s.bits, stream(s.seed, "floor"))
        yield from (("floor", k, score) for k, score in floors.items())


def _with_memory(
    designs: Mapping[str, Design], s: Settings, world: World, methods: Collection[str]
) -> ScoreRows:
    """A design that forgets is scored as ever, since the true value keeps its prior as it moves."""
    moving = {}
    for name, each in designs.items():
        if name in methods and each.remembers:
            _need_readings(s, world, "a design with memory")
            moving[name] = each
        elif name in methods:
            own = s.method if name == s.method else "posterior"
            yield from ((name, *row[1:]) for row in _learned(each, s, world, [own], True))
    yield from tracking_scores(moving, s, world, methods)


def metrics_table(
    design: Design | None,
    settings: Settings,
    device: torch.device,
    methods: Collection[str] = USUAL,
    world: World | None = None,
    headline: bool = True,
    beside: Mapping[str, Design] | None = None,
) -> pd.DataFrame:
    """Return each method's MSE at each of ``eval.sensors``, in the user's units squared.

    ``world`` is by default that of additive noise, which the settings describe in full.
    A ``headline`` is sampled for longer at K_F. ``beside`` are the baselines that were trained.
    """
    world = world or AdditiveWorld.of(settings.tested)
    if settings.remembers:
        designs = {settings.method: design, **(beside or {})} if design else {}
        rows = list(_with_memory(designs, settings, world, methods))
    else:
        plain: Any = _sampled_baselines if world.sampled else _baselines
        rows = list(plain(settings, world, methods, device))
        rows += _learned(design, settings, world, methods, headline) if design else []
    rows.sort(key=lambda row: (METHODS.index(row[0]), row[1]))
    unit = world.prior.scale.half**2
    return pd.DataFrame(
        [(name, k, unit * score.mse, unit * score.stderr) for name, k, score in rows],
        columns=COLUMNS,
    )
