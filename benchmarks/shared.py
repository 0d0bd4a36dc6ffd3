"""Shared errors and an angle, on readings that are drawn here and not by the product."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import distest_cli
from benchmarks.process import ROOT, Row
from distest_cli.models.design import Design
from distest_cli.theory.angles import short_way

TRIALS, SENSORS = 20_000, 100
KEYS: dict[str, Any] = {"k_s": SENSORS, "groups": "auto", "eval.sensors": [SENSORS]}
EXAMPLES = ROOT / "docs" / "examples"


def _estimates(design: Design, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return design.estimate(design.encode(readings, np.zeros_like(readings)))


def shared() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    theta, own = rng.uniform(-1, 1, (TRIALS, 1)), rng.normal(size=(TRIALS, SENSORS))
    normal, even = rng.normal(size=theta.shape), rng.uniform(-0.1, 0.1, theta.shape)
    noise = (1 / 3 / 10**0.8) ** 0.5 * (0.1**0.5 * normal + 0.9**0.5 * own)
    amplifier: dict[str, Any] = {"sensor": f"{EXAMPLES / 'amplifier.py'}:read"}
    cases: list[tuple[dict[str, Any], dict[str, Any], np.ndarray]] = [
        ({"snr_db": 8}, {"noise.correlation": 0.1}, theta + noise),
        (amplifier, {"sensor.shared.offset": [-0.1, 0.1]}, theta + even + 0.2 * own),
        (amplifier, {"sensor.shared.gain": [0.9, 1.1]}, theta * (1 + even) + 0.2 * own),
    ]
    for world, sharing, readings in cases:
        for told in (True, False):
            model = distest_cli.fit(**KEYS, **world, **(sharing if told else {}))
            estimates, std = _estimates(model.design, readings)
            yield {
                "shared": next(iter(sharing)),
                "told": told,
                "printed MSE": model.metrics.set_index("method").mse["posterior"],
                "MSE": np.mean((errors := estimates - theta[:, 0]) ** 2),
                "within 2 std": np.mean(abs(errors) <= 2 * std),
            }


def angle() -> Iterator[Row]:
    prior = {"low": -np.pi, "high": np.pi, "period": 2 * np.pi}
    model = distest_cli.fit(**KEYS, sensor=f"{EXAMPLES / 'compass.py'}:read", prior=prior)
    theta = (rng := np.random.default_rng(0)).uniform(-np.pi, np.pi, 10 * TRIALS)
    means = np.tile(np.c_[np.cos(theta), np.sin(theta)], SENSORS // 2)
    signs = np.sign(readings := means + rng.normal(0, 0.7, means.shape))
    rules = {
        "the design": _estimates(model.design, readings)[0],
        "atan2": np.arctan2(signs[:, 1::2].mean(1), signs[:, ::2].mean(1)),
    }
    for name, estimates in rules.items():
        yield {"rule": name, "MSE": np.mean(short_way(estimates - theta, 2 * np.pi) ** 2)}
