"""The steps that a table has no row for, as its column of times shows them."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.base.settings import Layout
from distest_cli.tables.header import Header
from distest_cli.tables.numbers import looks_like_time
from distest_cli.tables.times import NONE, TimeReader, steady_step

LONGEST_GAP = 1000  # steps; by then a design has forgotten, and its ends may as well restart


def _times(cells: list[str], usual: Layout) -> np.ndarray:
    """Where a date can be read in two ways, the shorter span is the one of consecutive steps."""
    clock, found = TimeReader(str, usual.time_unit), []
    with suppress(InputError):
        clock.add(cells, np.arange(len(cells)))
        found += [clock.times(None, order).values for order in ("dmy", "mdy")]
    timed = (times for times in found if (times != NONE).any())
    return min(timed, key=lambda x: np.ptp(x[x != NONE]), default=np.full(len(cells), NONE))


@dataclass
class Pace:
    """A ``column`` of times that are a steady ``step`` of nanoseconds apart."""

    column: int
    step: int
    usual: Layout
    _last: tuple[str, ...] = ()  # the cells from the last time on

    @classmethod
    def of(cls, header: Header, usual: Layout) -> Self | None:
        paces = [
            cls(column, step, usual)
            for column, (name, cells) in enumerate(zip(header.cells, header.samples, strict=False))
            if cells and (looks_like_time(cells[-1]) or name in (usual.join or ()))
            if (step := steady_step(_times(cells, usual)))
        ]
        return min(paces, key=lambda pace: pace.step, default=None)

    def absent(self, cells: list[str]) -> np.ndarray:
        """Return the number of steps that are absent before each of the next rows."""
        before, cells = len(self._last), [*self._last, *cells]
        times, absent = _times(cells, self.usual), np.zeros(len(cells), int)
        timed = np.flatnonzero(times != NONE)
        absent[timed[1:]] = np.round(np.diff(times[timed]) / self.step) - np.diff(timed)
        self._last = tuple(cells[timed[-1] :]) if len(timed) else ()
        return absent[before:].clip(0, LONGEST_GAP)
