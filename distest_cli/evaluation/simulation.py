"""The deployed chain with real dithered bits: a check that shares no sums with the theory."""

import numpy as np

from distest_cli.models.design import Design
from distest_cli.models.quantizer import Quantizer
from distest_cli.sources.world import World

CHUNK = 1 << 20


def transmit(
    quantizer: Quantizer,
    readings: np.ndarray,
    rng: np.random.Generator,
    failure_prob: float = 0.0,
    flip_prob: float = 0.0,
) -> np.ndarray:
    """Return the messages [rows, sensors] that reach the fusion centre; -1 where none does."""
    messages = quantizer.encode(readings, rng.random(readings.shape))
    lost = messages < 0
    if flip_prob:
        for bit in range(quantizer.scheme.bits):
            messages ^= (rng.random(readings.shape) < flip_prob).astype(np.int8) << bit
    if failure_prob:
        lost |= rng.random(readings.shape) < failure_prob
    messages[lost] = -1
    return messages


def simulate(
    design: Design,
    world: World,
    sensors: list[int],
    trials: int,
    fusion: str,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return squared errors [len(sensors), trials] on the unit scale.

    Each trial is run once with the most sensors; smaller fleets are its first sensors.
    """
    scale, most, errors = world.prior.scale, max(sensors), []
    for theta in np.array_split(world.prior.sample(trials, rng), -(-trials * most // CHUNK)):
        readings = scale.to_user(theta[:, None] + world.noise.sample((len(theta), most), rng))
        messages = transmit(design.quantizer, readings, rng, world.failure_prob, world.flip_prob)
        estimates = [design.estimate(messages[:, :k], fusion)[0] for k in sensors]
        errors.append((scale.to_unit(np.stack(estimates)) - theta) ** 2)
    return np.concatenate(errors, 1)
