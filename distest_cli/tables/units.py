"""Cells that are more than a bare number: 21.5 °C, true, or a limit such as <0.5."""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from distest_cli.tables.names import tidy
from distest_cli.tables.numbers import TEXT, NumberReader, limit_in, looks_numeric

BOOLEAN = "true or false"  # counts as a unit, so that a stray one among numbers is not taken for 1
LONGEST = 60  # characters of a number with its unit
_TRUTHS = {"true": "1", "false": "0"}
_NUMBER = r"[+\-−]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?"
_WORD = r"(?:[^\W\d_]|\*(?=[CF])|[°%‰℃℉/·^()\"'])+(?:[23]|-1)?"
_NAN = re.compile(r"\s*-?(?:nan|NaN|NAN)\s*(.*?)\s*")
_MEASURE = re.compile(rf"\s*({_NUMBER})\s*((?![eE]\s*$|[()^]){_WORD}(?:[ /·]{_WORD}){{0,2}})?\s*")


def split_unit(cell: str) -> tuple[str, str] | None:
    """Return a cell's number, as text, and its unit, which may be none."""
    if len(cell) <= LONGEST and (match := _MEASURE.fullmatch(cell)):
        return match[1], tidy(match[2] or "")
    truth = _TRUTHS.get(cell.strip().casefold())
    return (truth, BOOLEAN) if truth else None


def without_units(rows: list[list[str]], body: list[list[str]]) -> list[list[str]]:
    """Return the rows with bare numbers in each column that has one unit all through ``body``."""
    parts = (enumerate(map(split_unit, cells)) for cells in body)
    found = Counter((column, part[1]) for row in parts for column, part in row if part and part[1])
    if not (usual := {key for key, count in found.items() if 2 * count > len(body)}):
        return rows
    return [
        [p[0] if (p := split_unit(x)) and (i, p[1]) in usual else x for i, x in enumerate(cells)]
        for cells in rows
    ]


class ColumnUnits:
    """A parser of numbers with units.

    It reads what ``numbers`` took for text in one column. Each owner of its cells has one unit.
    That is the commonest when it is first met. With ``limits``, those are read too.
    """

    def __init__(self, numbers: NumberReader, limits: bool) -> None:
        self._numbers, self._limits, self._bare = numbers, limits, False
        self._units: dict[str, str] = {}

    @property
    def found(self) -> dict[str, str]:
        """The unit of each owner that has one."""
        return {owner: unit for owner, unit in self._units.items() if unit not in ("", BOOLEAN)}

    def needed_for(self, values: np.ndarray) -> bool:
        if any(self._units.values()) or (values == TEXT).any():
            return True
        self._bare = self._bare or bool(np.isfinite(values).any())
        return False

    def __call__(
        self, cells: Sequence[str], values: np.ndarray, owners: Sequence[str]
    ) -> np.ndarray:
        """Return the values anew. A number in another unit than its owner's is TEXT."""
        parts = {cell: split_unit(cell) for cell in set(itertools.compress(cells, values == TEXT))}
        units = [
            (part[1] if (part := parts[cell]) else None) if value == TEXT else ""
            for cell, value in zip(cells, values.tolist(), strict=True)
        ]
        counts, filled = defaultdict[str, Counter[str]](Counter), ~np.isnan(values)
        for row in np.flatnonzero(filled).tolist():
            if (unit := units[row]) is not None and owners[row] not in self._units:
                counts[owners[row]][unit] += 1
        for owner, count in counts.items():
            self._units[owner] = "" if self._bare else max(count, key=lambda u: (count[u], not u))
        values, numbers = values.copy(), [""] * len(cells)
        for row in np.flatnonzero(filled).tolist():
            if units[row] is None or units[row] != self._units[owners[row]]:
                values[row] = self._limit(cells[row], owners[row])
            elif units[row] and (part := parts[cells[row]]):
                values[row], numbers[row] = math.nan, part[0]
        if any(numbers):
            values = np.where(np.isnan(values), self._numbers(numbers), values)
        return values

    def _limit(self, cell: str, owner: str) -> float:
        """Return what a cell that is no number in its column's unit stands for."""
        if nan := _NAN.fullmatch(cell):  # a sketch prints its unit after a failed reading too
            unit = self._units.get(owner)
            if nan[1] == unit or (unit is None and split_unit(f"0{nan[1]}")):
                return math.nan
        if not (self._limits and (limit := limit_in(cell))):
            return TEXT
        part = split_unit(limit[1] or "0")
        return limit[0] if part and part[1] in ("", self._units.get(owner)) else TEXT

    def fault(self, cell: str, owner: str) -> str:
        """Say why a cell is no value, and what to do."""
        if (unit := self._units.get(owner)) and split_unit(cell):
            kind = BOOLEAN if unit == BOOLEAN else f"in {unit}"
            return f"is not {kind}, as the rest of its column is; make them alike"
        if limit_in(cell) and not self._limits:
            return "is a limit, which only a reading may be; correct it or list it in data.missing"
        advice = "correct it or list it in data.missing"
        if (mark := self._numbers.decimal) and looks_numeric(cell) and re.search("[.,]", cell):
            return f"is not a number with a decimal {mark}, as the others are; {advice}"
        if self._limits and re.fullmatch(r"\W*(n\.?d|lo|hi|low|high|over|under)\W*", cell, re.I):
            advice = "write a reading beyond a limit as <LOD or >max; else list it in data.missing"
        return f"is not a number; {advice}"
