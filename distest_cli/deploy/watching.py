"""What encode and estimate count as the rows go by, and then warn of."""

from collections.abc import Sequence

import numpy as np

from distest_cli.models.ends import Details
from distest_cli.models.gateway import DOUBTED
from distest_cli.problems.trained import Trained
from distest_cli.tables.limits import HIGH, LOW
from distest_cli.tables.names import SHOWN

BEYOND = 0.1  # of a calibrated range: new readings often pass it by a little, and do no harm
# A table is over budget beyond EXCESS times the send rate, plus BURST messages for each reset.
# Both are above what a sensor may send, so that duplicate packets raise no warning.
EXCESS, BURST = 1.5, 50


def _ranges(run: Trained) -> np.ndarray | None:
    """Return the lowest and the highest reading [2, columns] that a measured design has met."""
    if ranges := run.facts.get("data", {}).get("ranges"):
        return np.array(ranges)
    if (held := run.held_out()) is None:
        return None
    # An earlier format has only the held-out rows, and a quantizer that spans the others.
    readings, opening = held.readings, run.design.opening
    if opening and not run.design.remembers and opening.groups == readings.shape[1]:
        readings = np.r_[readings, np.array(opening.knots).T]
    return np.array([np.fmin.reduce(readings), np.fmax.reduce(readings)])


class OutOfRange:
    """A count of the readings that lie well outside those of a measured design's table."""

    def __init__(self, run: Trained, names: Sequence[str]) -> None:
        self._names, self._counts, ranges = names, np.zeros(len(names), int), _ranges(run)
        if ranges is None:
            ranges = np.full((2, 1), np.nan)
        elif not run.settings.has_own_columns:  # its sensors are taken to be alike
            ranges = np.array([[np.fmin.reduce(ranges[0])], [np.fmax.reduce(ranges[1])]])
        self._lows, self._highs = (np.resize(ends, len(names)) for ends in ranges)

    def add(self, readings: np.ndarray) -> None:
        margins = BEYOND * (self._highs - self._lows)
        outside = (readings < self._lows - margins) | (readings > self._highs + margins)
        self._counts += (outside & ~np.isin(readings, (LOW, HIGH))).sum(0)

    @property
    def warnings(self) -> list[str]:
        rows = zip(self._names, self._counts, self._lows, self._highs, strict=True)
        lines = [
            f'"{name}" has {count:,} reading{"s" * int(count > 1)} well outside the calibrated '
            f"range, {low:.4g} to {high:.4g}; estimates from those cannot be trusted"
            for name, count, low, high in rows
            if count
        ]
        return lines[:SHOWN] + [f"so have {len(lines) - SHOWN} more sensors"] * (len(lines) > SHOWN)


class Suspects:
    """A count of the rows at which each sensor was left out, and of those with no one to blame."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._rows = names, 0
        self._counts, self._firsts = np.zeros((2, len(names) + 1), int)

    def add(self, details: Details) -> None:
        marks = np.c_[details.suspects, details.doubted]
        self._firsts = np.where(self._counts, self._firsts, self._rows + marks.argmax(0) + 1)
        self._counts, self._rows = self._counts + marks.sum(0), self._rows + len(marks)

    @property
    def warnings(self) -> list[str]:
        faults = [
            f'"{name}" disagrees with the other sensors, and is left out' for name in self._names
        ]
        return [
            f"at {count:,} of {self._rows:,} rows, the first of which is row {first:,}, {fault}"
            for fault, count, first in zip(
                [*faults, DOUBTED], self._counts, self._firsts, strict=True
            )
            if count
        ]


class OverBudget:
    """A count of each sensor's messages, to notice a table whose silent steps are not empty."""

    def __init__(self, names: Sequence[str], rate: float) -> None:
        self._names, self._rate = names, rate
        self._counts, self._rows, self._resets = np.zeros(len(names), int), 0, 0

    def add(self, arrived: np.ndarray, resets: np.ndarray) -> None:
        self._counts += arrived.sum(0)
        self._rows, self._resets = self._rows + len(arrived), self._resets + resets.sum()

    @property
    def warnings(self) -> list[str]:
        if self._counts.max() <= EXCESS * self._rate * self._rows + BURST * self._resets:
            return []
        busiest = self._names[int(self._counts.argmax())]
        return [
            f'"{busiest}" has a message in {self._counts.max():,} of '
            f"{self._rows:,} rows, which send_rate={self._rate:g} does not allow, so the estimates "
            "cannot be trusted; give one row for every step, and leave a silent sensor's cell empty"
        ]
