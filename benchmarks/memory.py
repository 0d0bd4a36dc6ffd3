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
from benchmarks.process import Process, Row, run_in_turns, timed

TURN = 1.0  # seconds
ROWS = 1_000_000


def _command(folder: str, *words: str) -> Process:
    return Process(["-m", "distest_cli", *words], folder)


def _trained(keys: list[str], loss: float) -> tuple[pd.Series, Row]:
    """Return each method's MSE, and what else is known of the run."""
    faults = [f"failure_prob={loss}", f"robust.failure_prob={loss}"]
    with tempfile.TemporaryDirectory() as folder:
        measured = timed(["-m", "distest_cli", "train", *keys, *faults, "out=run"], folder)[1]
        mse = pd.read_csv(f"{folder}/run/metrics.csv").set_index("method").mse
        manifest = json.loads(Path(folder, "run", "manifest.json").read_text())
    facts = manifest.get("data", manifest)
    lost = (facts.get("mse_tenth_lost", np.nan) / mse.get("mean", np.nan)) ** 0.5
    return mse, {
        "memory": manifest["memory"],
        "within 2 std": facts["within_2_std"],
        "10% lost, over the mean": lost,
        "training, s": manifest["timings"]["training"],
    } | measured


def _field_keys(name: str) -> list[str]:
    return [
        f"data.{key}={json.dumps(x, ensure_ascii=False) if isinstance(x, list) else x}"
        for key, x in keys_of(SETS[name]).items()
    ]


def tracking() -> Iterator[Row]:
    for loss, sensors in itertools.product((0, LOSS), (1, 4, 16)):
        mse, facts = _trained([f"+scenario=track{sensors}"], loss)
        yield {"preset": f"track{sensors}", "lost": loss} | dict(mse) | facts


def field_memory() -> Iterator[Row]:
    for loss, name in itertools.product((0, LOSS), [*WIDE, "wind-lidar"]):
        mse, facts = _trained([*_field_keys(name), "memory=auto"], loss)
        rmse = mse[["posterior", "memoryless", "delta", "send_on_delta", "raw_best"]] ** 0.5
        yield {"set": name, "lost": loss} | dict(rmse) | facts


def tracking_rarely() -> Iterator[Row]:
    for loss, sensors in itertools.product((0, LOSS), (1, 4, 16)):
        mse, facts = _trained([f"+scenario=track{sensors}", "send_rate=0.125"], loss)
        yield {"preset": f"track{sensors}", "lost": loss} | dict(mse) | facts


def field_rarely() -> Iterator[Row]:
    for (rate, loss), name in itertools.product(((0.125, 0), (0.125, LOSS), (0.02, LOSS)), WIDE):
        mse, facts = _trained([*_field_keys(name), f"send_rate={rate}"], loss)
        rmse = mse[["posterior", "send_on_delta", "periodic"]] ** 0.5
        yield {"set": name, "send_rate": rate, "lost": loss} | dict(rmse) | facts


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
