"""Train the kind of design that the settings choose, and the baselines that stand beside it."""

from dataclasses import replace

from distest_cli.base.methods import TRAINED
from distest_cli.base.progress import say_once
from distest_cli.base.settings import Settings
from distest_cli.base.support import check_support
from distest_cli.designs import KINDS, Kind
from distest_cli.search.selection import Validated, select
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.sources.inputs import Inputs

# The share of the MSE that a design with memory must save to be worth its state. Validation on
# measured rows is the less sure.
MEASURED_PENALTY, SIMULATED_PENALTY = 0.04, 0.01


def _chosen(s: Settings, memoryless: bool = False) -> Kind:
    return [kind for kind in KINDS if kind.chosen(s) and not (memoryless and kind.stage)][-1]


def check_trainable(s: Settings, inputs: Inputs) -> None:
    """Refuse, before any work, what cannot be trained or would make the work too large."""
    check_support(s, training=True)
    if s.design.args and not s.design.is_users:
        say_once("design.args are for a class of your own, so design=auto does not use them")
    for kind in dict.fromkeys([_chosen(s), _chosen(s, memoryless=s.remembers)]):
        if check := getattr(kind.module("training"), "check", None):
            check(s, inputs)


def _train(kind: Kind, task: TrainingTask) -> TrainingResult:
    return kind.module("training").train(task)


def _with_memory(task: TrainingTask) -> TrainingResult:
    """Train each way to remember that the settings allow, and keep the one that validates best.

    The losses are each way's validated MSE, as a stage of one step.
    """
    s, tried, chosen = task.settings, task.tried, _chosen(task.settings)
    plain = tried["none"] = task.validated(_train(_chosen(s, memoryless=True), task))
    kinds = [chosen] if chosen.stage else [kind for kind in KINDS if kind.tried(s) and task.moves]
    for kind in reversed(kinds):  # a search may skip work that could not beat a later kind
        if result := _train(kind, task):
            tried[kind.stage] = result
    penalty = MEASURED_PENALTY if s.data.path else SIMULATED_PENALTY
    stages = [stage for stage in ("none", *(kind.stage for kind in kinds)) if stage in tried]
    ways = (Validated(stage, tried[stage].mse, penalty * (stage != "none")) for stage in stages)
    best = tried[chosen.stage or select(ways).model]
    losses = {stage: [tried[stage].mse / task.scale.half**2] for stage in stages}
    return replace(best, losses=losses, baselines={"memoryless": plain.design} | plain.baselines)


def train_design(task: TrainingTask) -> TrainingResult:
    s = task.settings
    result = _with_memory(task) if s.remembers else _train(_chosen(s), task)
    found = dict(result.baselines)
    for kind in KINDS:
        if kind.compared(s) and kind.baseline not in found:
            found[kind.baseline] = kind.module("training").baseline(task)
    return replace(result, baselines={name: found[name] for name in TRAINED if name in found})
