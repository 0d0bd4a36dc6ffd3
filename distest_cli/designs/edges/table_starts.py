"""Structured starts for the table search: ramps, staircases and waves."""

import math
from collections.abc import Iterator

import numpy as np

from distest_cli.designs.edges.schedules import TableSchedule
from distest_cli.models.scheme import Scheme


def _angles(height: np.ndarray, sharpness: float) -> np.ndarray:
    """Map heights in [0, 1] to angles; a high ``sharpness`` squares a wave off."""
    return (
        math.pi
        / 2
        * np.clip(0.5 + sharpness * (height - 0.5), TableSchedule.margin, 1 - TableSchedule.margin)
    )


def _wave(position: np.ndarray, folds: float, phase: float) -> np.ndarray:
    """Return a triangle wave that crosses [0, 1] ``folds`` times as position goes from 0 to 1."""
    return np.abs((folds * position + phase + 1) % 2 - 1)


def staircase(position: np.ndarray, scheme: Scheme, groups: int, sharpness: float) -> np.ndarray:
    """Return angles [groups, points, angles] that cut the range into equal steps.

    Within a group the messages follow a Gray code; groups are offset by part of a step.
    """
    depths = [
        depth for depth in range(scheme.bits) for _ in range(1 if scheme.bitwise else 1 << depth)
    ]
    offsets = ((np.arange(groups) + 0.5) / groups - 0.5) * 2 / scheme.num_messages
    shifted = np.clip(position - offsets[:, None], 0, 1)
    heights = np.stack([_wave(shifted, 1 << depth, 0) for depth in depths], -1)
    steepness = np.array([scheme.num_messages / 2 / (1 << depth) for depth in depths]) * groups
    return _angles(0.5 + steepness * (heights - 0.5), sharpness)


def _frequencies(count: int, top: float, rng: np.random.Generator) -> list[tuple[float, float]]:
    """Return (folds, phase) for ``count`` waves that together tell the folds apart."""
    style, phase = rng.integers(4), rng.uniform(0, 2)
    if style == 0:  # a ramp that picks the fold, and fast waves in quadrature
        shift = 1 / max(count - 1, 2)
        return [(1.0, 0.0)] + [(top, phase + i * shift) for i in range(count - 1)]
    if style == 1:  # quadrature pairs of falling frequency
        pairs = max(1, count // 2)
        falling = [top * top ** (-rng.uniform(0.3, 1) * i / pairs) for i in range(pairs)]
        phases = rng.uniform(0, 2, pairs)
        waves = [(f, p + q) for f, p in zip(falling, phases, strict=True) for q in (0, 0.5)]
        return ([(1.0, 0.0)] if count % 2 else []) + waves
    if style == 2:  # neighbouring frequencies, which beat against each other
        folds = top * np.linspace(rng.uniform(0.3, 0.8), 1, count)
        return list(zip(folds, rng.uniform(0, 2, count), strict=True))
    # a ramp, and waves that turn at both ends of the range
    folds = np.ceil(top ** rng.uniform(0.3, 1, count - 1))
    return [(1.0, 0.0)] + [(f, float(rng.integers(2))) for f in folds]


def structured_starts(
    position: np.ndarray,
    scheme: Scheme,
    groups: int,
    noise: float,
    most_folds: float,
    count: int,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Yield angles [groups, points, angles]: staircases, then ``count`` sets of waves.

    ``position`` and ``noise`` are in units of the prior's range. Noise blurs a square wave
    into a smooth one, so waves are the sharper the closer their folds come to the noise.
    """
    for sharpness in (1, 4, 32):
        yield staircase(position, scheme, groups, sharpness)
    # Readings far outside the range give no gradient, so a fold begun there would stay for good.
    reached = position.clip(-2 * noise - 0.02, 1.02 + 2 * noise)
    highest = max(1.5, min(most_folds, TableSchedule.folds_a_noise / noise))
    for _ in range(count):
        top = highest ** rng.uniform(0.25, 1)
        waves = _frequencies(groups * scheme.angles, top, rng)[: groups * scheme.angles]
        columns = []
        for wave in rng.permutation(len(waves)):
            folds, phase = waves[wave]
            ramp = (folds, phase) == (1, 0)
            height = _wave(position.clip(0, 1) if ramp else reached, folds, phase)
            columns.append(
                _angles(height, 1 / max(1 - TableSchedule.square_at * noise * folds, 0.1))
            )
        yield np.stack(columns).reshape(groups, scheme.angles, -1).transpose(0, 2, 1)
