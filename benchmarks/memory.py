"""Designs with memory: their errors, and their time beside that of designs without."""

import itertools
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from benchmarks.field import LOSS, SETS, WIDE, keys_of
from benchmarks.process import Process, Row, run_in_turns

YARDSTICK = ["train", "+scenario=groups16db"]
TURN = 1.0  # seconds
ROWS = 1_000_000


def _command(folder: str, *words: str) -> Process:
    return Process(["-m", "distest_cli", *words], folder)


def _trained(keys: list[str], loss: float) -> tuple[pd.Series, Row]:
    """Return each method's MSE, and what else is known of the run."""
    faults = [f"failure_prob={loss}", f"robust.failure_prob={loss}"]
    with tempfile.TemporaryDirectory() as folder:
        ours, usual = (
            _command(folder, "train", *keys, *faults, "out=run"),
            _command(folder, *YARDSTICK),
        )
        run_in_turns([(ours, 2 * TURN), (usual, TURN)])
        mse = pd.read_csv(f"{folder}/run/metrics.csv").set_index("method").mse
        manifest = json.loads(Path(folder, "run", "manifest.json").read_text())
    return mse, {
        "memory": manifest["memory"],
        "within 2 std": manifest.get("data", manifest)["within_2_std"],
        "times groups16db": ours.seconds / usual.seconds,
        "peak MB": ours.peak_mb,
    }


def tracking() -> Iterator[Row]:
    for loss, sensors in itertools.product((0, LOSS), (1, 4, 16)):
        mse, facts = _trained([f"+scenario=track{sensors}"], loss)
        yield {"preset": f"track{sensors}", "lost": loss} | dict(mse) | facts


def field_memory() -> Iterator[Row]:
    for loss, name in itertools.product((0, LOSS), [*WIDE, "wind-lidar"]):
        keys = [
            f"data.{key}={json.dumps(x, ensure_ascii=False) if isinstance(x, list) else x}"
            for key, x in keys_of(SETS[name]).items()
        ]
        mse, facts = _trained([*keys, "memory=auto"], loss)
        rmse = mse[["posterior", "memoryless", "delta", "raw_best"]] ** 0.5
        yield {"set": name, "lost": loss} | dict(rmse) | facts


def memory_streams() -> Iterator[Row]:
    """Time ``encode`` and then ``estimate`` on a million rows."""
    rng, ways = np.random.default_rng(0), ("none", "fusion", "sensors")
    truth = signal.lfilter([(1 - 0.99**2) ** 0.5], [1, -0.99], rng.standard_normal((ROWS, 1)), 0)
    for sensors in (1, 4, 16):
        with tempfile.TemporaryDirectory() as folder:
            readings = pd.DataFrame(truth + rng.normal(0, 0.3, (ROWS, sensors))).add_prefix("s")
            readings.to_csv(f"{folder}/readings.csv", index=False, float_format="%.4f")
            seconds = pd.Series(0.0, ways)
            for line in (
                f"train +scenario=track{sensors} memory=WAY out=WAY",
                "encode run=WAY input=readings.csv output=WAY.csv",
                "estimate run=WAY input=WAY.csv output=WAY-estimates.csv",
            ):
                runs = [_command(folder, *line.replace("WAY", way).split()) for way in ways]
                run_in_turns([(run, TURN / 2) for run in runs])
                seconds += [run.seconds * (not line.startswith("train")) for run in runs]
        ratios = (seconds[1:] / seconds["none"]).add_suffix(", times none")
        yield (
            {"sensors": sensors, "none, s": seconds["none"]}
            | dict(ratios)
            | {"peak MB": max(run.peak_mb for run in runs)}
        )
