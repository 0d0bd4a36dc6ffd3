"""The timed cases. Each runs in a process of its own, so that its peak memory is its own."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.plain import seconds_an_epoch
from distest_cli.base.devices import CPU, thread_limit
from distest_cli.base.resolve import resolve
from distest_cli.base.settings import Settings
from distest_cli.commands.presets import composed
from distest_cli.designs.choice import train_design
from distest_cli.designs.feedback.design import FeedbackDesign
from distest_cli.designs.paper.fast import FastRecipe
from distest_cli.designs.paper.method import sequential
from distest_cli.evaluation.metrics import metrics_table
from distest_cli.models.design import Design
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.knowledge.additive import AdditiveKnowledge
from distest_cli.search.task import TrainingTask

Result = dict[str, Any]


def _train(settings: Settings) -> tuple[Any, float]:
    started = time.perf_counter()
    design = train_design(TrainingTask(settings, CPU, Checkpoint(CPU))).design
    return design, time.perf_counter() - started


def _scores(design: Design, settings: Settings) -> Result:
    at_k_f = replace(settings, eval=replace(settings.eval, sensors=[settings.k_f]))
    table = metrics_table(design, at_k_f, CPU, ["bound", "network", "posterior", "floor"])
    return dict(zip(table.method, table.mse, strict=True))


def recipe(keys: dict[str, Any]) -> Result:
    """Time training, sampling included. A short paper run is extrapolated to 500 epochs."""
    settings = resolve(keys)
    with thread_limit(1):
        if settings.recipe == "fast":
            design, seconds = _train(settings)
            return {"seconds": seconds, "basis": "measured", **_scores(design, settings)}
        design, seconds = _train(settings)
        basis = "measured"
        if settings.epochs < 500:
            once = _train(replace(settings, epochs=1))[1]
            seconds = once + 499 * (seconds - once) / (settings.epochs - 1)
            basis = f"time extrapolated; MSE after {settings.epochs} epochs"
        return {"seconds": seconds, "basis": basis, **_scores(design, settings)}


def plain(keys: dict[str, Any], epochs: int) -> Result:
    """Time the literal recipe in plain torch, extrapolated to 500 epochs."""
    s = resolve(keys)
    with thread_limit(1):
        return {"seconds": 500 * seconds_an_epoch(s.k_f, 2**s.bits, s.snr_db, epochs)}


def hot_path(dense: bool) -> Result:
    """Time one-hot training with the counts × nodes matrix whole, or only where it matters."""
    settings = resolve({"scheme": "onehot"})
    with thread_limit(1):
        objective = AdditiveKnowledge(settings, CPU).objective
        started = time.perf_counter()
        objective = replace(objective, negligible=None) if dense else objective
        sequential(trained := FastRecipe(settings, objective, Checkpoint(CPU)), settings.steps)
        return {"seconds": time.perf_counter() - started, "loss": trained.losses["controller"][-1]}


def growth(keys: dict[str, Any]) -> Result:
    """Time the reduction, and one controller step after it."""
    settings = resolve(keys)
    with thread_limit(1):
        started = time.perf_counter()
        objective = AdditiveKnowledge(settings, CPU).objective
        reduced = time.perf_counter()
        steps = len(FastRecipe(settings, objective, Checkpoint(CPU)).search(600, briefly=True))
        return {
            "reduction s": reduced - started,
            "ms a step": 1000 * (time.perf_counter() - reduced) / steps,
        }


def preset(name: str, keys: dict[str, Any]) -> Result:
    settings = resolve(composed("train", name) | keys)
    with thread_limit(1):
        design, seconds = _train(settings)
        return {"seconds": seconds, "groups": design.quantizer.groups, **_scores(design, settings)}


def over_floor(keys: dict[str, Any]) -> Result:
    settings = resolve(keys | {"eval.sensors": [keys.get("k_s", 250)]})
    with thread_limit(1):
        design, seconds = _train(settings)
        methods = ["posterior", "bound", "floor"]
        rows = metrics_table(design, settings, CPU, methods).set_index("method")
    assert isinstance(design, FeedbackDesign)
    return {
        "over the floor": rows.mse["posterior"] / rows.mse["floor"],
        "over its bound": rows.mse["posterior"] / rows.mse["bound"],
        "relative stderr": rows.stderr["posterior"] / rows.mse["posterior"],
        "broadcast bits": design.timetable.bits,
        "seconds": seconds,
    }


def write_table(path: str, rows: int) -> Result:
    """Write a synthetic table of four correlated sensors."""
    rng = np.random.default_rng(0)
    truth = rng.uniform(0, 100, (rows, 1))
    readings = truth + rng.normal(0, 3, (rows, 1)) + rng.normal(0, 4, (rows, 4))
    np.savetxt(Path(path), np.c_[truth, readings], "%.3f", ",", header="truth,a,b,c,d", comments="")
    return {}
