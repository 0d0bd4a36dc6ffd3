"""The deployed chain with real dithered bits: a check that shares no sums with the theory."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from distest_cli.base.errors import DistestError
from distest_cli.base.link import PERFECT, Link
from distest_cli.base.resolve import USUAL_TRIALS
from distest_cli.base.settings import Settings
from distest_cli.models.channel import Faults, received
from distest_cli.models.design import Design
from distest_cli.sources.rows import Rows, TimeSeries
from distest_cli.sources.world import World

CHUNK = 1 << 20
USUAL_LOSS, LOSS_TRIALS = 0.1, 20_000  # the share of messages lost, in a figure beside the others
LEAST_TRIALS = 4000
MOST_Z = 4.0  # standard errors by which two rows may differ by chance
QUADRATURE = 0.01  # the share by which a computed row may be off


def transmit(
    design: Design, readings: np.ndarray, rng: np.random.Generator, link: Link = PERFECT
) -> np.ndarray:
    """Return the messages [rows, sensors] that enter the channel; -1 where one is lost."""
    dither, bits = rng.random(readings.shape), design.bits
    faults = Faults.drawn(readings.shape, bits, link, rng)
    return design.encode(readings, dither, faults)


def run_series(
    design: Design, series: TimeSeries, rng: np.random.Generator, link: Link = PERFECT
) -> tuple[np.ndarray, np.ndarray]:
    """Return the estimates and their std at the steps whose true value is known.

    A gap in the readings is a message that is lost.
    """
    chain, ends, bits = design.steady().chain(), [], design.bits
    taken = series.taken(design.scale.periods) if design.remembers else series.readings
    for piece in series.pieces:
        readings = taken[piece]
        dither = rng.random(readings.shape) if design.dithers else readings  # or unused
        faults = Faults.drawn(readings.shape, bits, link, rng)
        faults = faults.losing(np.isnan(series.readings[piece]))
        chain.restart()
        ends.append(chain.estimate(chain.encode(readings, dither, faults)))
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
        messages = transmit(design, readings, rng, world.link)
        heard = (received(messages[:, :k], design.bits, world.link.channel, rng) for k in sensors)
        estimates = (design.estimate(each, fusion)[0] for each in heard)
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


def run_chain(
    design: Design, trials: Rows, rng: np.random.Generator, link: Link = PERFECT
) -> tuple[np.ndarray, np.ndarray]:
    """Return estimates and their std after real dithered messages."""
    if isinstance(trials, TimeSeries):
        return run_series(design, trials, rng, link)
    parts = np.array_split(trials.readings, -(-trials.readings.size // (1 << 20)))
    sent = (transmit(design, part, rng, link) for part in parts)
    ends = [design.estimate(received(each, design.bits, link.channel, rng)) for each in sent]
    estimates, std = np.concatenate(ends, 1)
    return estimates, std


def chain_mse(design: Design, trials: Rows, rng: np.random.Generator, link: Link) -> float:
    """Return the MSE of ``run_chain``, in the user's units."""
    estimates = run_chain(design, trials, rng, link)[0]
    return float(
        np.mean(design.scale.errors(estimates, trials.rows.truth) ** 2 @ design.scale.weights)
    )


def quoted_method(rows: pd.DataFrame, s: Settings) -> str:
    """Return the deployed rule's name, or "simulated" if real bits contradict its computed MSE.

    ``rows`` are those of one K, indexed by method.
    """
    if {s.method, "simulated"} <= set(rows.index):
        computed, real = rows.loc[s.method], rows.loc["simulated"]
        if abs(real.mse - computed.mse) > MOST_Z * np.hypot(real.stderr, computed.stderr):
            return "simulated"
    return s.method


def check_scores(metrics: pd.DataFrame, s: Settings) -> None:
    """Fail a design whose MSE is not finite, or is below the floor by more than chance."""
    floors = {row.sensors: row for row in metrics[metrics.method == "floor"].itertuples()}
    for row in metrics[metrics.method == s.method].itertuples():
        found = f"the design's MSE with K = {row.sensors} is {row.mse:.3e}"
        if not math.isfinite(row.mse):
            raise DistestError(f"{found}, which is not finite; check what its estimate returns")
        if floor := floors.get(row.sensors):
            error = row.stderr
            if error or s.design.is_users:  # a few trials can all be small, and so show no spread
                trials = s.eval.trials_at(row.sensors) or USUAL_TRIALS
                error = max(error, floor.mse * math.sqrt(2 / trials))
            if row.mse < (1 - QUADRATURE) * floor.mse - MOST_Z * math.hypot(error, floor.stderr):
                raise DistestError(
                    f"{found}, below the floor of {floor.mse:.3e} that no design can pass; it must "
                    "be using more than the messages, or else the sensors are not as described"
                )
