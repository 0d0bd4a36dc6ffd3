"""What encode and estimate count as the rows go by, and then report or refuse."""

from collections.abc import Sequence

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.models.ends import Details, FitCheck
from distest_cli.models.gateway import DOUBTED

MANY, FEW = 0.1, 3  # a share of the rows, and a number that is never many
# A table is over budget beyond EXCESS times the send rate, plus BURST messages for each reset.
# Both are above what a sensor may send, so that duplicate packets pass.
EXCESS, BURST = 1.5, 50


class Misfits:
    """A count of the rows whose messages do not fit the design."""

    def __init__(self, check: FitCheck | None, remembers: bool) -> None:
        self._limit, self._remembers = check.limit if check else np.inf, remembers
        self._rows = self._misfits = 0

    def add(self, surprises: np.ndarray) -> None:
        self._rows += len(surprises)
        self._misfits += int((surprises > self._limit).sum())

    def finish(self) -> list[str]:
        """Refuse many, since the rows that pass are then as wrong as the rest."""
        found = f"{self._misfits:,} of {self._rows:,} rows do not fit the design"
        if self._misfits > max(MANY * self._rows, FEW):
            moving = "; or the value may move further in a step, or have left the calibrated range"
            moving = moving if self._remembers else ""
            raise InputError(
                f"{found}; the columns may be out of order (see data.readings), the messages "
                f"another run's, or the sensors noisier than in training{moving}"
            )
        return [f"{found}, so their std is at least the prior's"] if self._misfits else []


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

    def finish(self) -> list[str]:
        if self._counts.max() > EXCESS * self._rate * self._rows + BURST * self._resets:
            raise InputError(
                f'"{self._names[int(self._counts.argmax())]}" has a message in '
                f"{self._counts.max():,} of {self._rows:,} rows, which send_rate={self._rate:g} "
                "does not allow; give one row for every step, with a silent sensor's cell empty"
            )
        return []
