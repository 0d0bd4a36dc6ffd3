"""The built-in sensor function: the strength, in dB, of a source whose place is θ."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from scipy.spatial.distance import cdist

from distest_cli.base.errors import InputError
from distest_cli.base.schema import ARGS, SHARED, Between, build
from distest_cli.base.settings import MAX_GROUPS, Settings, Value


@dataclass(frozen=True)
class _Arguments:
    positions: list[list[Value]] | None = None
    exponent: Annotated[float, Between(0.01, 100)] = 2.0
    height: Annotated[float, Between(1e-15, 1e15)] = 0.1
    noise_db: Annotated[float, Between(0, 1000)] = 2.0


def path_loss(
    theta: np.ndarray,
    rng: np.random.Generator,
    positions: list[list[float]],
    exponent: float,
    height: float,
    noise_db: float,
) -> np.ndarray:
    """Return readings [samples, sensors] of sensors that stand ``height`` above the source."""
    readings = cdist(theta.reshape(len(theta), -1), positions, "sqeuclidean")
    readings += height**2
    np.log(readings, out=readings)
    readings *= -5 * exponent / np.log(10)
    readings += noise_db * rng.standard_normal(readings.shape)
    return readings


def _grid(sensors: int, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """Return the cell centres of the least square grid that will do; spare cells are spread out."""
    size, side = len(lows), 1
    while side**size < sensors:
        side += 1
    cells = ((np.arange(sensors) + 0.5) * side**size / sensors).astype(int)
    return (
        lows + (highs - lows) * (np.stack(np.unravel_index(cells, (side,) * size), 1) + 0.5) / side
    )


def arguments(s: Settings) -> dict[str, Any]:
    """Return the checked arguments of ``path_loss``, with the defaults filled in."""
    given, size = build(_Arguments, s.sensor.args, ARGS), s.prior.size
    for name, ends in s.sensor.shared.items():
        if name == "positions":
            raise InputError(f"{SHARED}.positions cannot be unknown: it is not one number")
        for end in ends:
            build(_Arguments, {name: end}, SHARED)
    if given.positions is None:
        if s.k_f > MAX_GROUPS:
            raise InputError(f"sensor=path_loss has at most {MAX_GROUPS} places, got k_f={s.k_f}")
        lows, highs = np.array([(part.low, part.high) for part in s.prior.marginals]).T
        return vars(given) | {"positions": _grid(s.k_f, lows, highs).tolist()}
    if {len(place) for place in given.positions} != {size}:
        raise InputError(
            f"{ARGS}.positions must give each sensor {size} coordinate{'s' * (size > 1)}, as "
            "prior.low and prior.high do"
        )
    return vars(given)
