"""The values at which a function's shared arguments are tabulated."""

import itertools
import math

import numpy as np

from distest_cli.base.seeds import stream
from distest_cli.sources.functions.function import SensorFunction
from distest_cli.sources.shared import uniform_levels

PILOT = 2048  # values of θ at which an argument's effect is measured
STEP = 2.0  # standard errors of the raw readings' mean between levels; 1.3 or so of the messages'
LEAST_LEVELS = 5
# With one kind of sensor, a change of θ mimics most of an argument's effect, so few will do.
MOST_ALIKE = 16
MOST_STATES = {1: 64, 2: 12, 3: 6}  # by the components of θ, for the sake of time and memory


def _effect(sensor: SensorFunction, name: str) -> float:
    """Return how far a reading moves over the argument's range, in its standard deviations."""
    theta = sensor.anywhere(PILOT, stream(0, "effect"))

    def read(value: float, noise: int) -> np.ndarray:
        values = (value if key == name else sensor.args[key] for key in sensor.shared)
        return sensor.at(values)(theta, stream(noise, "effect"))

    low, high = sensor.shared[name]
    moves = np.abs(read(high, 1) - read(low, 1)).mean(0)
    noises = np.abs(read(sensor.args[name], 1) - read(sensor.args[name], 2)).mean(0) / math.sqrt(2)
    return float(np.sqrt(np.mean((moves / (noises + 1e-6 * moves + 1e-300)) ** 2)))


def states_of(sensor: SensorFunction, sensors: int, extra: int = 0) -> list[SensorFunction]:
    """Return the function at each of a grid of equally likely values, as fine as the fleet needs.

    With ``extra`` levels, the values fall between those of the usual grid.
    """
    most = MOST_STATES[len(sensor.ranges)]
    each = most if sensor.kinds > 1 else min(most, MOST_ALIKE)
    counts = [
        math.ceil(np.clip(_effect(sensor, name) * math.sqrt(sensors) / STEP, LEAST_LEVELS, each))
        for name in sensor.shared
    ]
    while math.prod(counts) > most:
        counts[int(np.argmax(counts))] -= 1
    spans = zip(counts, sensor.shared.values(), strict=True)
    levels = [uniform_levels(count + extra, *ends) for count, ends in spans]
    return [sensor.at(values) for values in itertools.product(*levels)]
