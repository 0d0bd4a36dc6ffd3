"""Fit a user's class, store what it learned, and try it on small batches before it is scored."""

from dataclasses import replace

import numpy as np
from torch import nn

from distest_cli.base.errors import InputError
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.designs.custom.design import CustomDesign, constructed, has_ends
from distest_cli.designs.custom.ends import call, fault, seeded
from distest_cli.designs.custom.fairness import check_fairness
from distest_cli.designs.custom.learned import Store, learned_names
from distest_cli.designs.custom.task import DesignTask
from distest_cli.evaluation.holdout import run_chain
from distest_cli.models.design import Design
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.sources.calibration.rows import Rows
from distest_cli.sources.inputs import Inputs
from distest_cli.sources.user_class import UserClass

TINY = 13  # rows; with one more if there are as many sensors, so that no shape is right by chance
CHECKED_ROWS, CHECKED_READINGS = (16, 256), 50_000
SCORED_ROWS, SCORED_READINGS = 4000, 1_000_000  # that give the std of a design which reports none


def check(s: Settings, inputs: Inputs) -> None:
    code = inputs.design
    assert code
    needed = ("encoder", "centre") if has_ends(code.cls) else ("encode", "estimate")
    if lacking := [name for name in needed if not callable(getattr(code.cls, name, None))]:
        raise InputError(
            f"design {code.name} has no method {lacking[0]}; it needs encode(readings, rng) and "
            "estimate(messages), or else encoder() and centre()"
        )
    constructed(code, s)


def _fitted(code: UserClass, task: TrainingTask, defaults: np.ndarray) -> CustomDesign:
    s, store = task.settings, Store(code.cls.__module__)
    own, made, learned = constructed(code, s), constructed(code, s), {}
    if hasattr(own, "fit"):
        with seeded(s.seed):
            call(code, own.fit, DesignTask(task))
    for name in learned_names(own):
        try:
            learned[name] = store.pack(getattr(own, name), getattr(made, name, None))
        except (TypeError, RecursionError) as error:
            wanted = "hold numbers, arrays, tensors, torch modules, or lists and dicts of them"
            hint = "; make the module in __init__" * isinstance(getattr(own, name), nn.Module)
            raise fault(code, name, wanted, f"holds {error}{hint}") from None
    layout = {"name": code.cls.__name__, "source": code.source, "learned": learned}
    return CustomDesign(task.scale, s.bits, s, layout, store.arrays, defaults, code, own)


def _check_restored(fitted: CustomDesign, code: UserClass, readings: np.ndarray) -> None:
    """Refuse a design that would not work the same after it is stored and opened again."""

    def run(design: Design) -> np.ndarray:
        with seeded(0):
            messages = design.encode(readings, stream(0, "tiny").random(readings.shape))
            return np.column_stack([messages, *design.estimate(messages)])

    before, found = run(fitted), "without the others the design gives other results"
    if not np.allclose(run(fitted), before, rtol=1e-6, atol=0):
        wanted = "take any random numbers from rng, and leave the object as it is"
        raise fault(code, "encode and estimate", wanted, "the same input gave other results")
    try:
        if np.allclose(run(replace(fitted, fitted=None)), before, rtol=1e-6, atol=0):
            return
    except InputError as error:
        found = "without the others " + str(error).removeprefix(f"design {code.name}: ")
    raise fault(code, "fit", "keep all that it learns in attributes that end in _", found)


def train(task: TrainingTask) -> TrainingResult:
    s, code, scale = task.settings, task.inputs.design, task.scale
    assert code
    source, rng = DesignTask(task), stream(s.seed, "trying")
    source.rng = rng  # so that these samples are not the ones that fit is given
    theta, readings = source.sample(min(SCORED_ROWS, max(SCORED_READINGS // s.k_f, 16)))
    points = scale.to_unit(theta)
    mean, std = (x.ravel() for x in scale.restore(points.mean(0)[None], points.var(0)[None]))
    fitted = _fitted(code, task, np.array([mean, std**2, std**2]))
    _check_restored(fitted, code, readings[: TINY + (s.k_f == TINY)])

    design = replace(fitted, fitted=None)
    ends = design.encoder().remembers, design.centre().remembers
    design.layout["memory"] = "sensors" if ends[0] else "fusion" if ends[1] else "none"
    if design.remembers and not s.remembers:
        raise InputError(
            f"design {code.name} remembers earlier rows, so it needs memory=auto on a table, or "
            "prior.correlation; an end that does not remember must set remembers = False"
        )
    count = int(np.clip(CHECKED_READINGS // s.k_f, *CHECKED_ROWS))
    order = points.reshape(len(points), -1)[:count, 0].argsort()
    check_fairness(design, code, readings[order])

    faults = s.robust.failure_prob, s.robust.flip_prob
    trials = task.folds.series if design.remembers else Rows(theta, readings, np.zeros(len(theta)))
    trials = trials.thinned(SCORED_ROWS)
    squares = scale.errors(run_chain(design, trials, rng, *faults)[0], trials.rows.truth) ** 2
    design = replace(design, defaults=np.array([mean, std**2, squares.mean(0)]))
    return TrainingResult(design, mse=float(np.mean(squares @ scale.weights)))
