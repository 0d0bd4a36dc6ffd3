"""The deployed chain with real dithered bits: a check that shares no sums with the theory."""

from collections.abc import Iterator

import numpy as np

from distest_cli.models.channel import Channel
from distest_cli.models.design import Design
from distest_cli.sources.calibration.time_series import TimeSeries
from distest_cli.sources.world import World

CHUNK = 1 << 20


def transmit(
    design: Design,
    readings: np.ndarray,
    rng: np.random.Generator,
    failure_prob: float = 0.0,
    flip_prob: float = 0.0,
) -> np.ndarray:
    """Return the messages [rows, sensors] that reach the fusion centre; -1 where none does."""
    dither, bits = rng.random(readings.shape), design.bits
    channel = Channel.drawn(readings.shape, bits, failure_prob, flip_prob, rng)
    return design.encode(readings, dither, channel)


def run_series(
    design: Design,
    series: TimeSeries,
    rng: np.random.Generator,
    failure_prob: float = 0.0,
    flip_prob: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the estimates and their std at the steps whose true value is known.

    A gap in the readings is a message that is lost.
    """
    chain, ends, bits = design.steady().chain(), [], design.bits
    taken = series.taken(design.scale.periods) if design.remembers else series.readings
    for piece in series.pieces:
        readings = taken[piece]
        dither = rng.random(readings.shape) if design.dithers else readings  # or unused
        channel = Channel.drawn(readings.shape, bits, failure_prob, flip_prob, rng)
        channel = channel.losing(np.isnan(series.readings[piece]))
        chain.restart()
        ends.append(chain.estimate(chain.encode(readings, dither, channel)))
    estimates, std = np.concatenate(ends, 1)[:, series.known]
    return estimates, std


def trial_errors(
    design: Design,
    world: World,
    theta: np.ndarray,
    sensors: list[int],
    fusion: str,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Yield the errors [len(sensors), trials, components] of a trial at each θ, some at a time.

    Both are on the unit scale. Each trial is run once with the most sensors; smaller fleets are
    its first sensors.
    """
    scale, most = world.prior.scale, max(sensors)
    for part in np.array_split(theta, -(-len(theta) * max(most, world.kinds) // CHUNK)):
        readings = world.readings(part, most, rng)
        messages = transmit(design, readings, rng, world.failure_prob, world.flip_prob)
        estimates = (design.estimate(messages[:, :k], fusion)[0] for k in sensors)
        yield (
            np.stack([design.scale.errors(x, scale.to_user(part)) for x in estimates]) / scale.half
        )


def simulate(
    design: Design,
    world: World,
    sensors: list[int],
    trials: int,
    fusion: str,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return θ from the prior, and the squared errors [len(sensors), trials] of a trial at each."""
    theta = world.prior.sample(trials, rng)
    errors = trial_errors(design, world, theta, sensors, fusion, rng)
    return theta, np.concatenate([np.square(part).sum(2) for part in errors], 1)
