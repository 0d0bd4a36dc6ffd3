"""Try a sensor function on small batches, before anything is trained or stored."""

import hashlib
import itertools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distest_cli.base.seeds import stream
from distest_cli.base.settings import PATH_LOSS, Settings
from distest_cli.sources.functions.function import SensorFunction, path_loss, path_loss_arguments
from distest_cli.sources.user_code import Function, UserCode

TINY = (13, 7)  # two sizes, so that no shape can be right by chance
CALLS, VALUES, REPEATS = 4, 32, 32  # a batch repeats each value of θ, and is read several times
ROUNDING = 1e-9  # share of a kind's range by which equal readings may differ
# Variances of means over a call, and over calls: 1 at most on average, give or take 0.15.
MOST_SHARED = MOST_REPEATED = 2.0
MOST_Z = 6.0  # of a correlation; 256 kinds make 32,640 pairs


def _scores(readings: np.ndarray) -> np.ndarray:
    """Return standardised ranks among those of one value and kind; 0 where they are all equal.

    Both are [calls, repeats, values, kinds]. Ranks serve any law, however heavy its tails.
    """
    flat = readings.reshape(CALLS * REPEATS, VALUES, -1)
    ranks = np.stack([(row > flat).sum(0) - (row < flat).sum(0) for row in flat])
    varies = np.ptp(flat, axis=0) > ROUNDING * np.ptp(flat, axis=(0, 1))
    return (varies * ranks / (ranks.std(0) + 1e-30)).reshape(readings.shape)


def _check_randomness(sensor: SensorFunction, scores: np.ndarray) -> None:
    """Refuse noise that does not come anew from ``rng`` for every sample."""
    varying = scores.any((0, 1)).sum(0).clip(VALUES / 2)
    if (CALLS * (scores.mean(0) ** 2).mean(0).sum(0) / varying).max() > MOST_REPEATED:
        raise sensor.fault("draw its noise from rng", "another rng gave the same noise again")
    if (REPEATS * (scores.mean(1) ** 2).mean(0).sum(0) / varying).max() > MOST_SHARED:
        raise sensor.fault(
            "draw noise for each sample, as in rng.normal(0, 1, len(theta))",
            "the samples of one call share theirs",
        )


def _correlation(scores: np.ndarray) -> list[str]:
    flat = scores.reshape(-1, scores.shape[-1])
    sums = np.triu(flat.T @ flat, 1)
    z = np.abs(sums) / np.sqrt((flat**2).T @ flat**2 + 1e-30)
    if z.max() < MOST_Z:
        return []
    a, b = np.unravel_index(z.argmax(), z.shape)
    rho = sums[a, b] / np.linalg.norm(flat[:, a]) / np.linalg.norm(flat[:, b])
    return [
        f"kinds {a} and {b} are correlated given θ (rank correlation {rho:.2f}). The design and "
        "the computed rows take sensors as independent; only the simulated row does not. "
        "Make what they share an argument, and give its range as sensor.shared.NAME"
    ]


def _idle(sensor: SensorFunction, theta: np.ndarray) -> list[str]:
    """Try each corner of the shared arguments' ranges, and name any that changes nothing."""
    if not sensor.shared:
        return []
    corners = itertools.product(*sensor.shared.values())
    readings = np.array([sensor.at(corner)(theta, stream(0, "corner")) for corner in corners])
    readings = readings.reshape(*[2] * len(sensor.shared), -1)
    return [
        f"sensor.shared.{name} changed no reading in a trial"
        for axis, name in enumerate(sensor.shared)
        if not np.diff(readings, axis=axis).any()
    ]


@dataclass(frozen=True)
class CheckedSensor:
    """A function that has passed. ``mark`` changes with its file, its code or what it returns."""

    sensor: SensorFunction
    mark: str
    warnings: list[str]

    @classmethod
    def of(cls, s: Settings, passed: Function | None = None) -> Self:
        """Run the function that the settings name, or else the one ``passed`` from Python."""
        name, args, code = s.sensor.kind, s.sensor.args, None
        if name == PATH_LOSS:
            function, args = path_loss, path_loss_arguments(s)
        else:
            code = UserCode.of("sensor", passed or name)
            function = code.target
        ranges = np.array([(part.low, part.high) for part in s.prior.marginals])
        environment, rng = code.environment if code else None, stream(0, "trial")
        sensor = SensorFunction(name, function, args, ranges, environment=environment)
        shared = s.sensor.shared.values()
        sensor = replace(sensor, shared=s.sensor.shared).at(sum(ends) / 2 for ends in shared)
        for rows in TINY:
            sensor = replace(sensor, kinds=sensor(sensor.anywhere(rows, rng), rng).shape[1])

        theta = np.concatenate([sensor.anywhere(VALUES, rng)] * REPEATS)
        *calls, again = (sensor(theta, stream(0, "call", n % CALLS)) for n in range(CALLS + 1))
        readings = np.stack(calls)
        if (np.abs(again - readings[0]) > ROUNDING * np.ptp(again, axis=0)).any():
            raise sensor.fault(
                "draw its noise from rng, not from np.random or random",
                "the same rng gave other readings",
            )
        spread = np.concatenate([*readings, sensor(sensor.anywhere(len(theta), rng), rng)])
        scores = _scores(readings.reshape(CALLS, REPEATS, VALUES, -1))
        _check_randomness(sensor, scores)
        if (still := np.ptp(spread, axis=0) == 0).all():
            raise sensor.fault("return readings that vary", f"always returned {spread[0, 0]:g}")
        dead = [
            f"kind {k} always read {spread[0, k] + 0:g} in a trial" for k in np.flatnonzero(still)
        ]
        mark = hashlib.sha256((code.mark if code else name).encode() + spread.tobytes()).hexdigest()
        correlated = _correlation(scores)
        warnings = correlated + dead[:3] + _idle(sensor, theta)
        return cls(replace(sensor, independent=not correlated), mark, warnings)
