"""Train each way to remember that the settings allow, and keep the one that validates best."""

import math
from dataclasses import replace

import numpy as np

from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.simulation import run_series
from distest_cli.models.design import Design
from distest_cli.sources.calibration.persistence import persistence
from distest_cli.sources.calibration.time_series import TimeSeries
from distest_cli.sources.moving import Moving
from distest_cli.tables.series import wraps
from distest_cli.training.checkpoint import Checkpoint
from distest_cli.training.knowledge.base import Knowledge
from distest_cli.training.memory.cells import CellSearch
from distest_cli.training.memory.differences import DifferenceSearch
from distest_cli.training.memory.trial import Trial, Validated
from distest_cli.training.memory.waves import WaveSearch
from distest_cli.training.optimisers import Losses

MOST_STEPS, MOST_VALUES = 60_000, 500_000  # of a table, that a readout is fitted to
PATHS, PATH, RUN_IN, MOST_READINGS = 24, 2500, 200, 4_000_000  # to the same end, when simulated
# Steps on which coders are tuned. A simulation's last 1% is real, and needs more of them to show.
MEASURED_TUNING, SIMULATED_TUNING = 12_500, 50_000
CHANCE = 4.0  # standard errors by which a true value must follow the last, for auto to look
# On the MSE of a design with memory: what it must save to be worth its state. Validation on
# measured rows is the less sure.
MEASURED_PRICE, SIMULATED_PRICE = 1.04, 1.01


def _ways(s: Settings, moves: bool) -> list[str]:
    if s.memory != "auto":
        return [s.memory]
    return ["fusion", *([] if s.quantizer_file else ["sensors"])] if moves else []


def _chosen(
    s: Settings, tried: dict[str, Validated], delta: Design, price: float
) -> tuple[Design, Losses]:
    """Return the design with its rivals, and each way's validated MSE as a stage of one step."""
    plain, prices = tried["none"].design, dict.fromkeys(tried, price) | {"none": 1.0}
    way = s.memory if s.memory != "auto" else min(tried, key=lambda x: tried[x].mse * prices[x])
    rivals = {"memoryless": replace(plain, baseline=None), "delta": delta}
    design = replace(tried[way].design, baseline=plain.baseline, rivals=rivals)
    return design, {way: [each.mse / design.scale.half**2] for way, each in tried.items()}


def _periods(s: Settings, series: TimeSeries) -> np.ndarray:
    """Return the period of each sensor whose reading is an angle, as the truth is, or else 0."""
    period, named = max(s.data.periods), s.data.angles
    if named is not None:
        return period * np.isin(s.data.sensors, named)
    return period * np.array([wraps(column, period) for column in series.readings.T])


def train_on_series(
    s: Settings,
    series: TimeSeries,
    memoryless: Validated,
    limits: np.ndarray,
    checkpoint: Checkpoint,
) -> tuple[Design, Losses]:
    """The series has no true value that is held out. ``limits`` are as in ``Calibration``."""
    scale, tried = memoryless.design.scale, {"none": memoryless}
    trial = Trial.of(s, series, scale, min(MOST_STEPS, MOST_VALUES // s.k_f))
    differences = DifferenceSearch(trial, _periods(s, series), limits, checkpoint)
    rows = series.rows
    ways = _ways(s, persistence(rows, scale) * math.sqrt(len(rows)) > CHANCE)
    coded = {"sensors": differences.best(MEASURED_TUNING)} if "sensors" in ways else {}
    if "fusion" in ways:
        rival = coded["sensors"].mse if coded else math.inf
        tried["fusion"] = CellSearch(trial, checkpoint).best(memoryless.design.quantizer, rival)
    return _chosen(s, tried | coded, differences.plain(), MEASURED_PRICE)


def train_moving(
    s: Settings, known: Knowledge, memoryless: Design, checkpoint: Checkpoint
) -> tuple[Design, Losses]:
    """All the designs are judged on the same fresh paths."""
    moving, scale = Moving(known.world, s.prior.correlation, s.k_f), memoryless.scale
    steps = min(PATH, MOST_READINGS // PATHS // s.k_f)
    fitting, judging = (
        moving.series(paths, steps, min(RUN_IN, steps // 3), stream(s.seed, "paths", paths))
        for paths in (PATHS, 2 * PATHS)
    )
    kinds, truth = min(known.kinds, s.k_f), judging.rows.truth

    def judged(design: Design) -> Validated:
        faults = stream(s.seed, "judged faults"), s.robust.failure_prob, s.robust.flip_prob
        errors = run_series(design, judging, *faults)[0] - truth
        return Validated(design, float(np.mean(errors**2)))

    limits = np.repeat([[-np.inf], [np.inf]], kinds, 1)
    trial = Trial.of(s, fitting, scale, len(fitting))
    differences = DifferenceSearch(trial, np.zeros(kinds), limits, checkpoint)
    ways, tried = _ways(s, s.prior.correlation > 0), {"none": judged(memoryless)}
    coded = {}
    if "sensors" in ways:
        tuning = min(s.search.scaled(SIMULATED_TUNING), SIMULATED_TUNING)
        coded["sensors"] = judged(differences.best(tuning).design)
    if "fusion" in ways:
        waves = WaveSearch(s, known, moving, coded["sensors"].mse if coded else math.inf)
        searched = [] if s.quantizer_file else [waves.best(checkpoint)]
        unsearched = waves.design(memoryless.quantizer)
        plain, aliased = judged(unsearched), unsearched.aliasing(s) > 0
        safe = [] if aliased else [plain]
        safe += [judged(design) for design in searched if not design.aliasing(s)]
        if better := [each for each in safe if each.mse < tried["none"].mse]:
            tried["fusion"] = min(better, key=lambda each: each.mse)
        elif s.memory == "fusion" or not aliased:
            tried["fusion"] = plain
    return _chosen(s, tried | coded, differences.plain(), SIMULATED_PRICE)
