"""A sensor function, called with checks on all that it returns; and the built-in ``path_loss``."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from distest_cli.base.errors import InputError, counted
from distest_cli.base.schema import ARGS, SHARED, Between, build
from distest_cli.base.settings import MAX_GROUPS, Settings, Value
from distest_cli.sources.environment import Environment
from distest_cli.sources.user_code import Function, failure

LARGEST = 1e100  # squares of readings must stay finite


@dataclass(frozen=True, eq=False)
class SensorFunction:
    """A user's sensor function, with checked results.

    ``ranges`` [components, 2] are θ's. ``kinds`` is 0 until a call has shown it. ``shared`` has the
    range of each unknown argument, and ``args`` the value that it has for now.
    """

    name: str
    function: Function
    args: dict[str, Any]
    ranges: np.ndarray
    kinds: int = 0
    shared: dict[str, list[float]] = field(default_factory=dict)
    independent: bool = True  # or else a trial found kinds that are correlated given θ and those
    environment: Environment | None = None  # of a user's function

    def at(self, values: Iterable[float]) -> Self:
        """Return the function with these values for its shared arguments."""
        return replace(
            self, args=self.args | dict(zip(self.shared, map(float, values), strict=True))
        )

    def fault(self, wanted: str, came: str) -> InputError:
        values = "".join(f", with {name}={self.args[name]:g}" for name in self.shared)
        return InputError(f"sensor {self.name} must {wanted}, but {came}{values}")

    def values(self, shares: np.ndarray) -> np.ndarray:
        """Return θ as the function takes it, at ``shares`` [rows, components] of its range."""
        theta = self.ranges[:, 0] + shares * np.diff(self.ranges)[:, 0]
        return theta if len(self.ranges) > 1 else theta[:, 0]

    def anywhere(self, rows: int, rng: np.random.Generator) -> np.ndarray:
        return self.values(rng.random((rows, len(self.ranges))))

    def __call__(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return finite readings [rows, kinds], both in the user's units."""
        rows, place = len(theta), self.environment.entered() if self.environment else nullcontext()
        try:
            with place, np.errstate(all="ignore"):  # what they warn of is refused below
                result = self.function(theta.copy(), rng, **self.args)
        except (Exception, SystemExit) as error:
            keys = "".join(f", {key}=…" for key in self.args)
            raise self.fault(
                f"return readings for (theta, rng{keys}) with theta of shape {theta.shape}",
                f"raised {failure(error)}",
            ) from error
        readings = self._numbers(result)
        if readings.shape[:1] != (rows,) or readings.ndim > 2 or not readings.size:
            raise self.fault(
                f"return shape ({rows},) or ({rows}, kinds) for theta of shape {theta.shape}",
                f"returned shape {readings.shape}",
            )
        kinds = (readings := readings.reshape(rows, -1)).shape[1]
        if kinds > MAX_GROUPS or self.kinds not in (0, kinds):
            raise self.fault(
                f"return the same number of kinds each time, at most {MAX_GROUPS}",
                f"returned shape {readings.shape}"
                + (f" after {self.kinds} kinds" if self.kinds else ""),
            )
        if not -LARGEST < readings.min() <= readings.max() < LARGEST:
            row, kind = np.argwhere(~(np.abs(readings) < LARGEST))[0]
            raise self.fault(
                f"return finite readings, under {LARGEST:g}",
                f"returned {readings[row, kind]:g} at theta = {theta[row].tolist()}".replace(
                    "nan", "NaN"
                ),
            )
        return readings

    def _numbers(self, result: Any) -> np.ndarray:
        came = type(result).__name__
        try:
            if (values := np.asarray(result)).dtype.kind in "biuf":
                # A copy, since the function may fill the same array again.
                return (
                    np.ma.filled(result.astype(float), np.nan)
                    if np.ma.isMA(result)
                    else values.astype(float)
                )
            came += f" of {values.dtype}" if values.ndim else ""
        except (ValueError, TypeError, RuntimeError):
            came += " that makes no array"
        raise self.fault("return an array of real numbers", f"returned {came}")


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


def path_loss_arguments(s: Settings) -> dict[str, Any]:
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
            f"{ARGS}.positions must give each sensor {counted(size, 'coordinate')}, as "
            "prior.low and prior.high do"
        )
    return vars(given)
