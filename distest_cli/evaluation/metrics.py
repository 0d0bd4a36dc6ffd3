"""The rows of metrics.csv for a simulated world."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
import torch

from distest_cli.base.errors import InputError, typed
from distest_cli.base.progress import track
from distest_cli.base.resolve import USUAL_TRIALS
from distest_cli.base.seeds import stream
from distest_cli.base.settings import ESTIMATORS, FIXED, METHODS, ONE_BIT, USUAL, Settings
from distest_cli.evaluation.floor import additive_information, floor
from distest_cli.evaluation.mse import ScoreRows, score_rules, scores_in, widened
from distest_cli.evaluation.simulation import check_scores, simulate
from distest_cli.evaluation.unquantized import unquantized
from distest_cli.models import baselines
from distest_cli.models.design import CountModel, Design, Rule, Score, by_method
from distest_cli.models.fusion import EstimatorFusion, PosteriorFusion, arcsine_fusion
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.world import World
from distest_cli.theory.counts import Fleet

COLUMNS = ["method", "sensors", "mse", "stderr"]
SINES = ("sqmlf", "sine_ml", "sine")  # fusion rules for one quantizer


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


def _simulated(design: Design, s: Settings, world: World, sensors: int) -> Score:
    """Score a design or a fusion rule that has no scorer, with real bits."""
    _need_readings(s, world, "this design" if s.fusion == "posterior" else f"fusion={s.fusion}")
    trials, rng = s.eval.trials_at(sensors) or USUAL_TRIALS, stream(s.seed, "trials", sensors)
    [errors] = simulate(design, world, [sensors], trials, s.fusion, rng)[1]
    return Score(errors.mean(), errors.std(ddof=1) / math.sqrt(trials))


def _estimated_bounds(design: Design, s: Settings, world: World) -> ScoreRows:
    """Score the best fusion rule for the quantizer that the design's encoder is seen to use."""
    if world.can_read and (found := design.probed(world)):
        law = world.fine_law(found.quantizer, s.k_f, design.device)
        for k in (k for k in s.eval_sensors if k <= s.k_f):
            rng = stream(s.seed, "evaluation", k)
            scores = scores_in(world, found.quantizer, law, k, {"bound": None}, rng)
            yield "bound", k, widened(scores, {"bound": found.error})["bound"]


def _learned(
    design: Design, s: Settings, world: World, methods: Collection[str], headline: bool
) -> ScoreRows:
    if not (scorer := design.scorer(world, max(s.eval_sensors), s.seed)):
        counts = track(s.eval_sensors, "evaluating", "K") if s.method in methods else ()
        yield from ((s.method, k, _simulated(design, s, world, k)) for k in counts)
        if "bound" in methods:
            yield from _estimated_bounds(design, s, world)
        return
    simulated = "simulated" in methods and s.eval.trials > 0 and world.can_read
    wanted = {*methods, s.fusion} if simulated else methods
    errors = _trial_errors(design, s, world) if simulated else {}
    for k in track(s.eval_sensors, "evaluating", "K"):
        scores = scorer.scores(k, wanted, headline and k == s.k_f, stream(s.seed, "evaluation", k))
        for name in (x for x in ESTIMATORS if x in wanted and x not in scores):
            scores[name] = _simulated(design, replace(s, fusion=name), world, k)
        yield from ((name, k, score) for name, score in scores.items() if name in methods)
        if simulated:
            # Trials that happen to miss a rare gross error understate their own variance.
            variance = max(errors[k].var(ddof=1), scores[s.fusion].trial_variance)
            yield "simulated", k, Score(errors[k].mean(), math.sqrt(variance / len(errors[k])))


def fixed_baselines(
    s: Settings, world: AdditiveWorld, methods: Collection[str], sensors: int, device: torch.device
) -> Iterator[CountModel]:
    """Yield each untrained quantizer's law with its rules among ``methods``, if it has any."""
    for names in (SINES, *([name] for name in FIXED if name not in SINES)):
        if wanted := [name for name in names if name in methods]:
            own = replace(world, link=s.one_bit_link) if names[0] in ONE_BIT else world
            law = own.fine_law(baselines.response_of(names[0], own, s.bits), sensors, device)
            likeliest = EstimatorFusion(PosteriorFusion(law, 0 * law.nodes, link=own.link), "ml")
            rules = {
                "sqmlf": partial(arcsine_fusion, channel=s.channel),
                "sine_ml": likeliest,
                "sine_clipped": likeliest,
            }
            yield CountModel(law, {name: cast(Rule | None, rules.get(name)) for name in wanted})


def _baselines(
    s: Settings, world: AdditiveWorld, methods: Collection[str], device: torch.device
) -> ScoreRows:
    for model in fixed_baselines(s, world, methods, max(s.eval_sensors), device):
        for k in s.eval_sensors:
            fleet = Fleet(k, model.law.groups, world.link)
            scores = score_rules(model.law, fleet, model.rules, stream(s.seed, "baselines", k))
            yield from ((name, k, score) for name, score in scores.items())
    for k in s.eval_sensors:
        if "pcrlb" in methods and world.link.failure_prob < 1:
            yield "pcrlb", k, Score(baselines.pcrlb(k, world.link.failure_prob))
        raw = None
        if world.noise.sigma and {"unquantized", "floor"} & set(methods):
            raw = unquantized(world, k, stream(s.seed, "unquantized", k))
        if raw and "unquantized" in methods:
            yield "unquantized", k, raw
        if "floor" in methods:
            yield "floor", k, floor(world, k, s.bits, additive_information(world, s.bits), raw)


def _with_memory(
    designs: Mapping[str, Design], s: Settings, world: World, methods: Collection[str]
) -> ScoreRows:
    """A design that forgets is scored as ever, since the true value keeps its prior as it moves."""
    from distest_cli.evaluation.tracking import tracking_scores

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
    methods: Collection[str] | None = None,
    world: World | None = None,
    headline: bool = True,
    beside: Mapping[str, Design] | None = None,
) -> pd.DataFrame:
    """Return each method's MSE at each of ``eval.sensors``, in the user's units squared.

    ``world`` is by default that of additive noise, which the settings describe in full.
    A ``headline`` is sampled for longer at K_F. ``beside`` are the baselines that were trained.
    """
    world = world or AdditiveWorld.of(settings.tested)
    methods = (*USUAL, settings.fusion) if methods is None else methods
    for name in ESTIMATORS:
        if design and name in methods:
            design.check_fusion(name)
    if settings.remembers:
        designs = by_method(design, settings) | dict(beside or {}) if design else {}
        rows = list(_with_memory(designs, settings, world, methods))
    else:
        plain: Any = _baselines
        if world.sampled:
            from distest_cli.evaluation.sampled_baselines import sampled_baselines as plain
        rows = list(plain(settings, world, methods, device))
        rows += _learned(design, settings, world, methods, headline) if design else []
    rows.sort(key=lambda row: (METHODS.index(row[0]), row[1]))
    unit = world.prior.scale.half**2
    scaled = [(name, k, unit * score.mse, unit * score.stderr) for name, k, score in rows]
    check_scores(table := pd.DataFrame(scaled, columns=COLUMNS), settings)
    return table
