"""Steady-state errors when the true value moves: real bits along long paths, and two references."""

import math
from collections.abc import Callable, Collection, Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from distest_cli.base.devices import CPU, tensor
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.simulation import run_series
from distest_cli.evaluation.unquantized import unquantized
from distest_cli.models.channel import Faults
from distest_cli.models.design import Design, Score
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.rows import RUN_IN, TimeSeries
from distest_cli.sources.world import Moving, World
from distest_cli.theory.belief import Belief
from distest_cli.theory.motion import Motion

PATHS = 25  # independent, so that their spread gives the standard error
STEPS_A_TRIAL, LEAST_STEPS, MOST_READINGS = 50, 200, 20_000_000
RAW_STEPS, RAW_WORK = 3000, 1e9  # in a path; and products in all, for the filter of raw readings
CELLS_A_SIGMA, MOST_CELLS, MOST_NODES = 8, 4096, 1024

Errors = Callable[[TimeSeries, np.random.Generator], np.ndarray]
BURST = 20  # steps in a row at which every message is lost
EVENTS = {
    "loss": "one step's messages are lost",
    "burst": f"{BURST} steps' are",
    "sensors": "the sensors restart",
    "centre": "the fusion centre does",
}
BEFORE, HORIZON = 301, 4000  # steps before an event, and after it
TRIALS, LEAST_TRIALS, EVENT_READINGS = 15, 3, 1_000_000
NEAR = 0.25  # of the MSE: a squared gap that raises the RMSE by an eighth


def tested_paths(s: Settings, world: World, most: float = math.inf) -> Iterator[TimeSeries]:
    """Yield the paths that every design is scored on, of at ``most`` so many steps."""
    asked = s.eval.trials * STEPS_A_TRIAL
    steps = int(max(min(min(asked, MOST_READINGS / s.k_f) / PATHS, most), LEAST_STEPS))
    moving = Moving(world, s.prior.correlation, s.k_f)
    return moving.paths(PATHS, steps, min(RUN_IN, steps // 3), stream(s.seed, "tested paths"))


def _steady(s: Settings, world: World, errors: Errors, most: float = math.inf) -> Score:
    """Return the mean of the squared errors after each path's run-in."""
    rng = stream(s.seed, "tested faults")
    means = np.array([errors(path, rng).mean() for path in tested_paths(s, world, most)])
    return Score(float(means.mean()), float(means.std(ddof=1) / math.sqrt(PATHS)))


def _with_real_bits(design: Design, s: Settings, world: World) -> Score:
    def errors(path: TimeSeries, rng: np.random.Generator) -> np.ndarray:
        estimates = run_series(design, path, rng, world.link)[0]
        return np.square((estimates - path.truth[path.known]) / design.scale.half)

    return _steady(s, world, errors)


def _raw_filter(s: Settings, world: AdditiveWorld) -> Score:
    """Return the Bayes MSE from all the raw readings so far. For Gaussian laws it is Kalman's."""
    prior, sigma = world.prior, min(noise.sigma for noise in world.noises)
    move = math.sqrt((1 - s.prior.correlation**2) * prior.variance)
    size = int(np.clip(4 / min(move, sigma / math.sqrt(s.k_f)), 64, MOST_NODES))
    nodes, weights = prior.nodes(size)
    belief = Belief.over(*(tensor(x, CPU) for x in (nodes, np.log(weights.clip(1e-300)))))
    motion, logs, cuts = Motion.gauss_markov(weights, s.prior.correlation), [], []
    for noise in world.noises:
        end = 1 + min(noise.reach(1e-6), 12 * noise.sigma)
        count = min(2 * end / noise.sigma * CELLS_A_SIGMA, max(MOST_CELLS / world.kinds, 256))
        cuts.append(np.linspace(-end, end, int(count)))
        cells = np.diff(noise.cdf(cuts[-1][:, None] - nodes), axis=0, prepend=0, append=1)
        logs.append(np.log(cells.clip(1e-30)))
    firsts, table = np.cumsum([0, *map(len, logs)]), np.concatenate(logs)

    def variances(path: TimeSeries, rng: np.random.Generator) -> np.ndarray:
        readings, cells = prior.scale.to_unit(path.readings), np.empty(path.readings.shape, int)
        for kind, own in enumerate(cuts):
            sensors = np.s_[:, kind :: world.kinds]
            cells[sensors] = firsts[kind] + own.searchsorted(readings[sensors])
        heard = rng.random(cells.shape) >= world.link.failure_prob
        places = (np.nonzero(heard)[0], cells[heard])
        counts = sparse.csr_array((np.ones(heard.sum()), places), (len(path), len(table)))
        return motion.filtered(belief, counts @ table, np.arange(len(path)), path.resets)[1][
            path.known
        ]

    present = unquantized(world, s.k_f, stream(s.seed, "unquantized", s.k_f))
    assert present
    if present.mse < (2 / size) ** 2:  # finer than the nodes: the past then adds next to nothing
        return present
    score = _steady(s, world, variances, min(RAW_STEPS, RAW_WORK / PATHS / size / s.k_f))
    return min(score, present, key=lambda each: each.mse)


def _innovations(s: Settings, world: AdditiveWorld) -> Score:
    """Return the MSE of the Kalman filter on the signs of innovations, with real bits."""
    from distest_cli.theory.loops.filters import sign_innovations

    nodes, weights = world.prior.nodes(MOST_NODES)
    noises = np.resize((world.noise.sigma**2 + world.shared**2) * world.scales**2, s.k_f)
    model = (float(weights @ nodes), world.prior.variance, s.prior.correlation)

    def errors(path: TimeSeries, rng: np.random.Generator) -> np.ndarray:
        faults = Faults.drawn(path.readings.shape, 1, world.link, rng)
        scale, turns = world.prior.scale, np.where(faults.lost, 0, 1 - 2 * faults.flips)
        estimates = sign_innovations(scale.to_unit(path.readings), turns, noises, model)
        return np.square(estimates - scale.to_unit(path.truth))[path.known]

    return _steady(s, world, errors)


def tracking_scores(
    designs: dict[str, Design], s: Settings, world: World, methods: Collection[str]
) -> Iterator[tuple[str, int, Score]]:
    """Yield the scores of designs with memory, and of the references that ``methods`` name."""
    for name, design in track(designs.items(), "evaluating", "design"):
        yield name, s.k_f, _with_real_bits(design, s, world)
    if isinstance(world, AdditiveWorld):
        if "innovations" in methods and s.bits == 1:
            yield "innovations", s.k_f, _innovations(s, world)
        if "unquantized" in methods and world.noise.sigma and not world.shared:
            yield "unquantized", s.k_f, _raw_filter(s, world)


def recovery(
    design: Design, readings: np.ndarray, mse: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the median and the most steps after each event, from random places in the readings.

    The ends have met once the estimate stays near that of a fusion centre which missed nothing.
    HORIZON steps means that they had not by then.
    """
    steps, span = {event: list[int]() for event in EVENTS}, np.arange(BEFORE + HORIZON)
    trials = np.clip(EVENT_READINGS // len(span) // readings.shape[1], LEAST_TRIALS, TRIALS)
    if design.centre().block == 1:  # a Python call for each step is slow
        trials = LEAST_TRIALS
    for first in rng.integers(len(readings), size=trials):
        window = readings.take(first + span, 0, mode="wrap")
        dither = rng.random(window.shape)
        sent, anew = design.encode(window, dither), design.encode(window[BEFORE:], dither[BEFORE:])
        usual, fresh = design.estimate(sent)[0][BEFORE:], design.estimate(anew)[0]
        heard = {
            "loss": np.where(span[:, None] == BEFORE - 1, -1, sent),
            "burst": np.where(
                (span[:, None] >= BEFORE - BURST) & (span[:, None] < BEFORE), -1, sent
            ),
            "sensors": np.r_[sent[:BEFORE], anew],
            "centre": sent[BEFORE:],
        }
        for event, messages in heard.items():
            estimates = design.estimate(messages)[0][-HORIZON:]
            gaps = design.scale.errors(estimates, fresh if event == "sensors" else usual)
            apart = np.flatnonzero(gaps**2 @ design.scale.weights > NEAR * mse)
            steps[event].append(int(apart.max(initial=-1)) + 1)
    rows = [(event, int(np.median(each)), max(each), trials) for event, each in steps.items()]
    return pd.DataFrame(rows, columns=["event", "median", "most", "trials"])
