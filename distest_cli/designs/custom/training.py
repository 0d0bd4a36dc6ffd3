"""Fit a user's class, store what it learned, and try it on small batches before it is scored."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor, nn
from torch.utils._pytree import tree_map_only

from distest_cli.base.errors import InputError
from distest_cli.base.link import Link
from distest_cli.base.progress import bar, transcript
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.designs.custom.design import CustomDesign, constructed, has_ends
from distest_cli.designs.custom.ends import call_on_any_device, fault, seeded
from distest_cli.designs.custom.fairness import check_fairness
from distest_cli.designs.custom.learned import Store, learned_names
from distest_cli.designs.custom.samples import TrainingSet
from distest_cli.designs.custom.task import DesignTask
from distest_cli.evaluation.simulation import run_chain
from distest_cli.models.channel import Faults, received
from distest_cli.search.optimisers import Losses
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.sources.inputs import Inputs
from distest_cli.sources.rows import Rows
from distest_cli.sources.user_code import UserCode, state_behind

MOST_STD_RATIO = 2.0  # to the RMSE, either way: far beyond the error of the sample
TINY = 13  # rows; with one more if there are as many sensors, so that no shape is right by chance
CHECKED_ROWS, CHECKED_READINGS, CHECKED_LINK = (16, 256), 50_000, Link(flip_prob=0.1)
SCORED_ROWS, SCORED_READINGS = 4000, 1_000_000  # that give the std of a design which reports none
ENDS = ["__init__", "encode", "estimate", "encoder", "centre"]
KEEP = "keep all that either end needs in attributes of self that end in _"


def check(s: Settings, inputs: Inputs) -> None:
    code = inputs.design
    assert code
    needed = ("encoder", "centre") if has_ends(code.target) else ("encode", "estimate")
    if lacking := [name for name in needed if not callable(getattr(code.target, name, None))]:
        raise InputError(
            f"design {code.name} has no method {lacking[0]}; it needs encode(readings, rng) and "
            "estimate(messages), or else encoder() and centre()"
        )
    with transcript(echo=False):  # what it prints is shown when it is trained
        constructed(code, s)


def _fitted(
    code: UserCode, task: TrainingTask, defaults: np.ndarray
) -> tuple[CustomDesign, Losses]:
    s, store = task.settings, Store(code.target.__module__)
    made, learned = constructed(code, s), {}
    with seeded(s.seed):
        own = call_on_any_device(code, code.target, **copy.deepcopy(s.design.args))
    # A class from Python cannot be imported anew, so what it learns elsewhere must be looked for.
    before = None if code.is_named else state_behind(code.target, ENDS)
    with seeded(s.seed), bar("fit") as progress:
        given = DesignTask(task, progress)
        if hasattr(own, "fit"):
            call_on_any_device(code, own.fit, given)
    attributes = getattr(own, "__dict__", {})
    attributes |= tree_map_only((Tensor, nn.Module), lambda x: x.cpu(), attributes)
    if before is not None and state_behind(code.target, ENDS) != before:
        raise fault(code, "fit", KEEP, "it changed a value in the class or in a module")
    for name in learned_names(own):
        try:
            with code.environment.entered():
                learned[name] = store.pack(getattr(own, name), getattr(made, name, None))
        except (TypeError, RecursionError) as error:
            wanted = "hold numbers, arrays, tensors, torch modules, or lists and dicts of them"
            raise fault(code, name, wanted, f"holds {error}") from None
    layout: dict[str, Any] = {
        "name": code.target.__name__,
        "source": code.source,
        "learned": learned,
        "doubts": [],
    }
    layout["fitted"] = hasattr(own, "fit")
    return CustomDesign(
        task.scale, s.bits, s, layout, store.arrays, defaults, code, own
    ), given.losses


def _results(design: CustomDesign, readings: np.ndarray, faulty: bool) -> np.ndarray:
    """Return messages, estimates and std. If ``faulty``, rows lose from none to all messages."""
    rng, losses = stream(0, "restored"), np.linspace(0, 1, len(readings))[:, None]
    faults = Faults.drawn(readings.shape, design.bits, CHECKED_LINK, rng, losses)
    messages = design.encode(readings, rng.random(readings.shape), faults if faulty else None)
    heard = received(messages, design.bits, design.settings.channel, rng)
    return np.column_stack([messages, *design.estimate(heard)])


def _check_restored(fitted: CustomDesign, restored: CustomDesign, readings: np.ndarray) -> None:
    """Refuse a design that would not work the same after it is stored and opened again."""
    code, tiny = restored.code, readings[: TINY + (readings.shape[1] == TINY)]
    assert code
    for rows, faulty in ((tiny, False), (readings, False), (readings, True)):
        try:
            before = _results(fitted, rows, faulty)
        except InputError:
            if faulty:  # it will be refused if it is ever given such faults
                return
            raise
        if not np.allclose(_results(fitted, rows, faulty), before, rtol=1e-6, atol=0):
            wanted = "take any random numbers from rng, and leave the object as it is"
            raise fault(code, "encode and estimate", wanted, "the same input gave other results")
        try:
            if np.allclose(_results(restored, rows, faulty), before, rtol=1e-6, atol=0):
                continue
            found = "the design gives other results"
        except InputError as error:
            found = str(error).removeprefix(f"design {code.name}: ")
        raise fault(code, "fit", KEEP, f"without the others {found}")


def _doubts(design: CustomDesign, claimed: np.ndarray) -> Iterator[str]:
    """Yield the signs of a usual mistake. ``claimed`` are its std on training rows."""
    mean, variance, mse = design.defaults
    if any(np.isnan(values).any() for values in design.stored.values()):
        yield "fit has learned NaN; task.sample gives NaN for a reading that a table lacks"
    if not design.remembers and design.settings.channel.delivers == "messages":
        silence = design.estimate(np.full((1, design.settings.k_f), -1))[0]
        if (design.scale.errors(silence, mean[None]) ** 2 > variance).any():
            yield (
                f"with no messages the estimate is {silence[0].round(3)}, far from the mean true "
                "value; check that estimate takes -1 as a message that did not arrive"
            )
    ratio = np.sqrt(np.sum(np.mean(claimed**2, 0)) / (mse.sum() + 1e-300))
    given = not np.allclose(claimed, np.sqrt(variance), atol=0)  # or else the default stood in
    if given and not 1 / MOST_STD_RATIO < ratio < MOST_STD_RATIO:
        yield (
            f"the design's std is {ratio:.2g} times its RMSE; a class's estimate returns a std, "
            "and a FusionCentre's returns a variance"
        )


def train(task: TrainingTask) -> TrainingResult:
    s, code, scale = task.settings, task.inputs.design, task.scale
    assert code
    rng, count = stream(s.seed, "trying"), min(SCORED_ROWS, max(SCORED_READINGS // s.k_f, 16))
    theta, readings = TrainingSet(task).rows(count, rng, fresh=True)
    points = scale.to_unit(theta)
    mean, std = (x.ravel() for x in scale.restore(points.mean(0)[None], points.var(0)[None]))
    # The code that is scored has never run fit, as in any later command.
    fitted, losses = _fitted(code.copy(), task, np.array([mean, std**2, std**2]))
    design = replace(fitted, code=code, fitted=None).over(s.expected_link)
    count = int(np.clip(CHECKED_READINGS // s.k_f, *CHECKED_ROWS))
    _check_restored(fitted, design, readings[:count])

    ends = design.encoder().remembers, design.centre().remembers
    design.layout["memory"] = "sensors" if ends[0] else "fusion" if ends[1] else "none"
    if design.remembers and not s.remembers:
        raise InputError(
            f"design {code.name} remembers earlier rows, so it needs memory=auto on a table, or "
            "prior.correlation; an end that does not remember must set remembers = False"
        )
    order = points.reshape(len(points), -1)[:count, 0].argsort()
    check_fairness(design, code, readings[order], s.channel)

    trials = task.folds.series if design.remembers else Rows(theta, readings, np.zeros(len(theta)))
    trials = trials.thinned(SCORED_ROWS)
    estimates, claimed = run_chain(design, trials, rng, s.expected_link)
    squares = scale.errors(estimates, trials.rows.truth) ** 2
    design = replace(design, defaults=np.array([mean, std**2, squares.mean(0)]))
    design.layout["doubts"] = list(_doubts(design, claimed))
    return TrainingResult(design, losses, mse=float(np.mean(squares @ scale.weights)))
