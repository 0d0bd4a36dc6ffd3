"""Train the kind of design that the settings choose, and the baselines that stand beside it."""

from dataclasses import replace

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.base.link import Link
from distest_cli.base.progress import say_once
from distest_cli.base.settings import TRAINED, Settings
from distest_cli.base.support import ONE_GROUP, check_support
from distest_cli.designs import DESIGNS, DesignFolder, check_design_keys
from distest_cli.evaluation.simulation import USUAL_LOSS, run_series
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.sources.inputs import Inputs
from distest_cli.sources.rows import mean_of

# The share of the MSE that a design with memory must save to be worth its state. Validation on
# measured rows is the less sure.
MEASURED_PENALTY, SIMULATED_PENALTY = 0.04, 0.01
# A design is fragile if losses cost it this share of its lead over the mean. New rows, and other
# losses, can cost several times as much. It is then trained for these losses in turn.
MOST_LEAD_LOST, TRAINED_LOSSES, CHECKED_STEPS = 0.2, (0.02, USUAL_LOSS), 20_000
Results = dict[str, TrainingResult]  # by the ends that remember


def _chosen(s: Settings, memoryless: bool = False) -> DesignFolder:
    return [kind for kind in DESIGNS if kind.chosen(s) and not (memoryless and kind.stage)][-1]


def check_trainable(s: Settings, inputs: Inputs) -> None:
    """Refuse, before any work, what cannot be trained or would make the work too large."""
    check_design_keys(s)
    check_support(s, training=True)
    if s.channel.delivers == "sum" and inputs.kinds(s) > 1:
        raise InputError(f"{ONE_GROUP}, and noise.scales or sensor gives {inputs.kinds(s)} kinds")
    if s.design.args and not s.design.is_users:
        say_once("design.args are for a class of your own, so design=auto does not use them")
    for kind in dict.fromkeys([_chosen(s), _chosen(s, memoryless=s.remembers and not s.send_rate)]):
        if check := getattr(kind.module("training"), "check", None):
            check(s, inputs)


def _train(
    kind: DesignFolder, task: TrainingTask, earlier: Results | None = None
) -> TrainingResult:
    train = kind.module("training").train
    return train(task, earlier) if kind.follows else train(task)


def _is_fragile(result: TrainingResult, task: TrainingTask) -> bool:
    """Say whether the usual losses would take the design much of the way to guessing the mean."""
    data = task.folds.thinned(CHECKED_STEPS)
    truth, scale = data.series.rows.truth, task.scale

    def mse(estimates: np.ndarray) -> float:
        return float(np.mean(scale.errors(estimates, truth) ** 2 @ scale.weights))

    none, lost = (
        mse(run_series(result.design, data.series, data.stream("fragile"), Link(loss))[0])
        for loss in (0, USUAL_LOSS)
    )
    return lost > none + MOST_LEAD_LOST * max(
        mse(mean_of(data.series.rows, scale)[None]) - none, none / 2
    )


def _train_safely(kind: DesignFolder, task: TrainingTask, earlier: Results) -> TrainingResult:
    """Train a design with memory, and again for a few losses if it would collapse under them."""
    result, s = _train(kind, task, earlier), task.settings
    for loss in (loss for loss in TRAINED_LOSSES if loss > s.robust.failure_prob):
        if not result or s.design.is_users or not _is_fragile(result, task):
            break
        wary = replace(s, robust=replace(s.robust, failure_prob=loss))
        again = _train(
            kind, replace(task, settings=wary, checkpoint=Checkpoint(task.device)), earlier
        )
        result = replace(again, baselines=result.baselines) if again else result
    return result


def _with_memory(task: TrainingTask) -> TrainingResult:
    """Train each way to remember that the settings allow, and keep the one that validates best.

    The losses are each way's validated MSE, as a stage of one step, unless a class logged its own.
    """
    from distest_cli.search.validation import Validated, select

    s, chosen = task.settings, _chosen(task.settings)
    plain = task.validated(_train(_chosen(s, memoryless=True), task))
    results = {"none": plain}
    kinds = [chosen] if chosen.stage else [kind for kind in DESIGNS if kind.tried(s) and task.moves]
    for kind in reversed(kinds):  # a search may skip work that could not beat a later kind
        if result := _train_safely(kind, task, results):
            results[kind.stage] = result
    penalty = MEASURED_PENALTY if s.data.path else SIMULATED_PENALTY
    stages = [stage for stage in ("none", *(kind.stage for kind in kinds)) if stage in results]
    ways = (Validated(stage, results[stage].mse, penalty * (stage != "none")) for stage in stages)
    best = results[chosen.stage or select(ways).model]
    losses = {stage: [results[stage].mse / task.scale.half**2] for stage in stages}
    losses = best.losses if s.design.is_users and best.losses else losses
    return replace(best, losses=losses, baselines={"memoryless": plain.design} | plain.baselines)


def train_design(task: TrainingTask) -> TrainingResult:
    s = task.settings
    if s.send_rate:  # no design without memory can send rarely, so there is nothing to choose
        result = _train_safely(_chosen(s), task, {})
    else:
        result = _with_memory(task) if s.remembers else _train(_chosen(s), task)
    found = dict(result.baselines)
    for kind in DESIGNS:
        if kind.compared(s) and kind.baseline not in found:
            found |= kind.module("training").baselines(task)
    baselines = {name: found[name] for name in TRAINED if name in found}
    return replace(result, design=result.design.over(s.expected_link), baselines=baselines)
