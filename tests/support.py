"""Small settings and synthetic tables that several test files share."""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from distest_cli.base.devices import CPU
from distest_cli.base.resolve import resolve
from distest_cli.designs.choice import train_design
from distest_cli.evaluation.metrics import metrics_table
from distest_cli.runs.store import STORE
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.task import TrainingTask
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.world import Moving
from distest_cli.theory.edges import Edges

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
COMMAND = [sys.executable, "-m", "distest_cli"]
QUICK = {
    "k_s": 20,
    "k_f": 20,
    "samples": 2000,
    "steps": 20,
    "restarts": 1,
    "eval.sensors": [20],
    "eval.trials": 200,
}
QUICK_WORDS = " ".join(f"{key}={value}" for key, value in QUICK.items())
WIDE_COLUMNS = ["PM2.5 (µg/m³)", "b", "c"]
WALK = {"truth": ["x", "y", "heading"], "period": [0, 0, 360], "weights": [1, 1, 1e-3]}
WALK |= {"readings": ["r?", "compass"]}
_DESIGNS = {}


def trained(**keys):
    """Return a design and its settings, with no folder. Tests that ask for one alike share it."""
    settings = resolve(keys)
    untested = replace(settings, eval=None, failure_prob=0, spike_prob=0, flip_prob=0)
    if (name := repr(untested)) not in _DESIGNS:
        _DESIGNS[name] = train_design(TrainingTask(settings, CPU, Checkpoint(CPU))).design
    return _DESIGNS[name], settings


def quick_first(count, cases):
    """Return the cases of a test, with all but the first few left to make test-slow."""
    rows = [case if isinstance(case, tuple) else (case,) for case in cases]
    return [*cases[:count], *(pytest.param(*row, marks=pytest.mark.slow) for row in rows[count:])]


def scores(design, settings, methods=("network", "posterior", "bound")):
    return metrics_table(design, settings, CPU, methods).set_index("method")


def rmse(run):
    return run.metrics.query(f"sensors == {run.settings.k_f}").set_index("method").mse ** 0.5


def write_wide_table(path, rows=1500):
    """Write three sensors with shared noise, different units and one falling response."""
    rng = np.random.default_rng(0)
    truth = rng.uniform(200, 300, rows)
    sensed = truth[:, None] + rng.normal(0, 3, (rows, 1)) + rng.normal(0, 2, (rows, 3))
    table = pd.DataFrame(sensed * [1, -0.01, 40] + [0, 5, 1e6], columns=WIDE_COLUMNS).round(4)
    table.insert(0, "reference", truth.round(2))
    table.insert(0, "time", [f"{i:05d}" for i in range(rows)])
    table.to_csv(path, index=False)
    return {"path": str(path), "truth": "reference", "readings": WIDE_COLUMNS}


def poses(rows, seed=0):
    """Return places in a room with four ranges, and headings with a compass's two axes."""
    rng = np.random.default_rng(seed)
    places, heading = rng.uniform([0, 100], [10, 106], (rows, 2)), rng.uniform(0, 360, rows)
    anchors = np.array([[-9, 103], [5, 90], [19, 103], [5, 116]])
    ranges = np.linalg.norm(places[:, None] - anchors, axis=2) + rng.normal(0, 0.2, (rows, 4))
    turns = np.radians(heading + rng.normal(0, 2, rows))
    columns = ["x", "y", "heading", "r1", "r2", "r3", "r4", "north", "east"]
    return pd.DataFrame(
        np.c_[places, heading, ranges, np.cos(turns), np.sin(turns)], columns=columns
    )


def walk(steps, seed=0):
    """Return a smooth walk through a room, with four ranges and a compass that reads degrees."""
    rng = np.random.default_rng(seed)
    paths = signal.lfilter([0.012], [1, -1.88, 0.882], rng.normal(size=(steps + 500, 3)), 0)[500:]
    places = [5, 103] + np.tanh(paths[:, :2]) * [5, 3]
    heading = (200 * paths[:, 2] + 20) % 360
    anchors = np.array([[-9, 103], [5, 90], [19, 103], [5, 116]])
    ranges = np.linalg.norm(places[:, None] - anchors, axis=2) + rng.normal(0, 0.2, (steps, 4))
    compass = (heading + rng.normal(0, 4, steps)) % 360
    columns = ["x", "y", "heading", "r1", "r2", "r3", "r4", "compass"]
    return pd.DataFrame(np.c_[places, heading, ranges, compass], columns=columns)


def readings_for(run, steps):
    """Return new readings for a design with memory, of which a few are missing."""
    s, rng = run.settings, np.random.default_rng(3)
    if s.data.path:
        readings = walk(steps, seed=9)[s.data.sensors].to_numpy(copy=True)
    else:
        moving = Moving(AdditiveWorld.of(s.tested), s.prior.correlation, s.k_f)
        readings = moving.series(1, steps, 0, rng).readings
    readings[rng.random(readings.shape) < 0.03] = np.nan
    return readings


def random_edges(rng, groups, num_messages):
    """Return from one to six edges for each group, with unlike messages on their two sides."""
    sizes = rng.integers(1, 7, groups)
    return [
        Edges(
            np.sort(rng.uniform(-1, 1, n)),
            rng.integers(1, num_messages, n + 1).cumsum() % num_messages,
        )
        for n in sizes
    ]


def as_sent(run, readings):
    """Return the readings with NaN for each that its sensor cannot give."""
    lows, highs = run.usual.possible(readings.shape[1])
    sent = np.isinf(readings) | ((readings >= lows) & (readings <= highs))
    return np.where(sent, readings, np.nan)


def forget_designs():
    """Empty the store, so that the next command trains again."""
    shutil.rmtree(STORE, ignore_errors=True)
