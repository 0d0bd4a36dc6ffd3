"""Train a filter on clusters of a table's rows, or on square waves in a simulated world."""

import math

from distest_cli.designs.filtering.cells import CellSearch
from distest_cli.designs.filtering.waves import WaveSearch
from distest_cli.search.task import TrainingResult, TrainingTask


def train(task: TrainingTask) -> TrainingResult | None:
    """Return None if memory=auto finds no filter that is safe from aliases."""
    s, plain = task.settings, task.tried["none"]
    to_beat = task.tried["sensors"].mse if "sensors" in task.tried else math.inf
    quantizer = plain.design.opening
    assert quantizer
    if task.rows:
        return CellSearch(task.folds, task.checkpoint).best(quantizer, to_beat)
    waves = WaveSearch(s, task.knowledge(), task.moving)
    designs = [waves.design(quantizer)] + (
        [] if s.quantizer_file else [waves.best(task.checkpoint)]
    )
    safe = [task.validated(TrainingResult(each)) for each in designs if not each.aliasing(s)]
    if better := [each for each in safe if each.mse < plain.mse]:
        return min(better, key=lambda each: each.mse)
    if s.memory == "fusion" or not designs[0].aliasing(s):
        return task.validated(TrainingResult(designs[0]))
    return None
