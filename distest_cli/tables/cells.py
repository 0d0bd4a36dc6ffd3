"""The values in some columns' cells, and what to say of a cell that holds none."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.base.settings import TableFormat
from distest_cli.tables.header import JSON_IN_CELL, Header
from distest_cli.tables.names import tidy
from distest_cli.tables.numbers import TEXT, AmbiguousNumberError, NumberReader, is_beyond
from distest_cli.tables.text import TextSheet
from distest_cli.tables.units import ColumnUnits


@dataclass(frozen=True)
class Columns:
    """The places of the columns to read as ``numbers``, and of those that are ``kept`` as text.

    The first ``exact`` are no readings, so they cannot hold limits. The last ``owners`` kept
    columns name each row's sensor, whose readings may be any text unless it is ``wanted``.
    ``advice`` is added to an error about text among the numbers. Rows may be ``steps`` in time.
    """

    numbers: list[int]
    kept: list[int]
    exact: int
    advice: str = ""
    owners: int = 0
    wanted: Callable[[str], bool] | None = None
    steps: bool = False

    def labels(self, kept: list[list[str]], rows: int) -> list[str]:
        """Return the name of each row's sensor, from the cells of the kept columns."""
        if self.owners < 2:
            return kept[-1] if self.owners else [""] * rows
        cells = zip(*kept[-self.owners :], strict=True)
        return ["/".join(filter(None, map(tidy, row))) for row in cells]


class CellReader:
    """A parser of cells.

    It reads one table's cells in order: NaN where missing, and TEXT where there is no value.
    """

    def __init__(
        self, header: Header, columns: Columns, form: TableFormat, usual: TableFormat
    ) -> None:
        self._header, self._columns, sheet = header, columns, header.sheet
        text = isinstance(sheet, TextSheet)
        semicolons = isinstance(sheet, TextSheet) and sheet.delimiter == ";"
        missing = (usual.missing if form.missing is None else form.missing) or ()
        self.numbers = NumberReader(missing, form.decimal, usual.decimal, semicolons, not text)
        indices = range(len(columns.numbers))
        self.units = [ColumnUnits(self.numbers, index >= columns.exact) for index in indices]
        self._beyond = Counter[tuple[int, float]]()

    def _parsed(
        self, parse: Callable[[], np.ndarray], lines: np.ndarray, indices: Sequence[int]
    ) -> np.ndarray:
        try:
            return parse()
        except AmbiguousNumberError as error:
            (row, place), cell = divmod(error.args[0], len(indices)), error.args[1]
            where = self._header.where(lines[row], self._columns.numbers[indices[place]])
            raise InputError(
                f'{where}: "{cell}" could be a decimal or thousands; '
                "set data.decimal=comma or data.decimal=point"
            ) from error

    def _with_units(
        self, index: int, values: np.ndarray, cells: list[str], lines: np.ndarray, owners: list[str]
    ) -> np.ndarray:
        if index < self._columns.exact:
            owners = [""] * len(owners)
        read = partial(self.units[index], cells, values, owners)
        values = self._parsed(read, lines, [index])
        if self._columns.wanted and index >= self._columns.exact:
            unwanted = set(itertools.filterfalse(self._columns.wanted, set(owners)))
            values[(values == TEXT) & [owner in unwanted for owner in owners]] = np.nan
        return values

    def __call__(
        self, cells: list[str], lines: np.ndarray, owners: list[str], indices: Sequence[int]
    ) -> np.ndarray:
        """Return values [lines, indices] of the cells of those columns, which come row by row."""
        values = self._parsed(partial(self.numbers, cells), lines, indices)
        values = values.reshape(len(lines), len(indices))
        for place, index in enumerate(indices):
            if self.units[index].needed_for(values[:, place]):
                own = cells[place :: len(indices)]
                values[:, place] = self._with_units(index, values[:, place], own, lines, owners)
        return values

    def fault(self, line: int, index: int, cell: object, owner: str) -> str:
        why = self.units[index].fault(str(cell), owner if index >= self._columns.exact else "")
        where = self._header.where(line, self._columns.numbers[index])
        if str(cell).lstrip().startswith("{"):
            return f"{where} {JSON_IN_CELL}"
        return f'{where}: "{tidy(str(cell))[:40]}" {why}{self._columns.advice}'

    def count_limits(self, values: np.ndarray) -> None:
        rows, indices = np.nonzero(is_beyond(values))
        self._beyond.update(zip(indices.tolist(), values[rows, indices].tolist(), strict=True))

    @property
    def notes(self) -> list[str]:
        notes, path = [], self._header.sheet.path
        names = [self._header.cells[column] for column in self._columns.numbers]
        if units := sorted({unit for column in self.units for unit in column.found.values()}):
            notes.append(f"{path}: values are in {', '.join(units)}, and were not converted")
        for (index, value), count in sorted(self._beyond.items()):
            side, rank = ("above", "highest") if value > 0 else ("below", "lowest")
            notes.append(
                f'{path}: {count:,} of the readings in "{names[index]}" lie {side} a limit, '
                f"and count as the {rank}"
            )
        return notes
