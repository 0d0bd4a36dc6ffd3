"""A table's header, and the columns that names pick in it."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from distest_cli.base.errors import InputError, suggest
from distest_cli.tables.frames import FrameSheet, texts
from distest_cli.tables.names import Names, is_pattern
from distest_cli.tables.record_sheet import RecordSheet
from distest_cli.tables.text import TextSheet
from distest_cli.tables.workbooks import Worksheet

Line = tuple[int, list[str]]

HEADER_ROWS = 4  # at most
COLUMN = "column:"  # before a number, says that it is a column's place and not a name
JSON_IN_CELL = "has JSON inside a cell; give each of its values a column of its own"


class MissingColumnError(InputError):
    """A table lacks a column, and so may have another shape than was expected."""


@dataclass(frozen=True)
class Header:
    """A table's column names.

    ``head`` holds the sheet's first filled lines. If ``numbered``, the names are made up. A number
    that is no name picks a column by its place, unless it is among the ``only_names``.
    """

    sheet: TextSheet | Worksheet | FrameSheet | RecordSheet
    line: int
    cells: list[str]
    head: Sequence[Line] = ()
    numbered: bool = False
    only_names: Collection[str] = ()

    @cached_property
    def names(self) -> Names:
        return Names(self.cells)

    @property
    def below(self) -> list[Line]:
        return [line for line in self.head if line[0] > self.line]

    @property
    def samples(self) -> list[list[str]]:
        """Some filled cells of each column, from consecutive rows."""
        columns = range(len(self.cells))
        if isinstance(self.sheet, FrameSheet):
            first = next(self.sheet.batches(columns, 50), [])
            return [list(filter(None, texts(column))) for column in first]
        rows = [cells for _, cells in self.below[len(self.below) // 2 :]]
        return [[row[i] for row in rows if i < len(row) and row[i]] for i in columns]

    @property
    def spaced(self) -> bool:
        return isinstance(self.sheet, TextSheet) and self.sheet.spaced

    @property
    def first(self) -> int:
        """The first column's number. A monitor's stamp is 0, so a board's columns keep theirs."""
        return 0 if isinstance(self.sheet, TextSheet) and self.sheet.with_stamps else 1

    def _by_place(self, name: str) -> list[int]:
        if name in self.only_names or not (match := re.fullmatch(rf"({COLUMN})?(\d+)", name)):
            return []
        if (column := int(match[2]) - self.first) not in range(len(self.cells)):
            return []
        # Where numbers are names, one that is absent must not stand for another.
        return [column] if match[1] or not self.cells[column].isdecimal() else []

    def matches(self, name: str) -> list[int]:
        return self.names.matches(name) or self._by_place(name)

    def spelling(self, name: str) -> str:
        """Return a name in the form that means the same in any later table."""
        return COLUMN + name if name.isdecimal() and not self.names.matches(name) else name

    def title(self, name: str, column: int) -> str:
        """Return a column's name as the table spells it, unless ``name`` is its place."""
        return self.cells[column] if self.names.matches(name) else self.spelling(name)

    def where(self, line: int, column: int) -> str:
        unit = "row" if isinstance(self.sheet, FrameSheet) else "line"
        return f'{self.sheet.path} {unit} {line}, column "{self.cells[column]}"'

    def missing(self, name: str) -> MissingColumnError:
        path = self.sheet.path
        for line, cells in self.below:
            if any(cell.startswith("{") and f'"{name.split(".")[-1]}"' in cell for cell in cells):
                return MissingColumnError(f"{path} line {line} {JSON_IN_CELL}")
        if self.numbered:
            return MissingColumnError(
                f'{path} has no header, so no column "{name}"; '
                f"use numbers, {self.first} to {self.cells[-1]}"
            )
        kind = "that matches " if is_pattern(name) else ""
        hint = suggest(name, filter(None, self.cells))
        if isinstance(self.sheet, TextSheet) and self.sheet.encoding == "cp1252" and not hint:
            hint = "; it was read as cp1252, so name any other code page with data.encoding"
        return MissingColumnError(f'{path} has no column {kind}"{name}"{hint}')

    def index(self, name: str) -> int:
        found, path = self.matches(name), self.sheet.path
        if not found:
            raise self.missing(name)
        if len(found) > 1 and self.names.whole(name):
            places = " or ".join(f"{COLUMN}{column + self.first}" for column in found[:4])
            raise InputError(
                f'{path} has {len(found)} columns called "{name}"; rename one, or write {places}'
            )
        if len(found) > 1:
            options = " or ".join(f'"{self.cells[column]}"' for column in found[:4])
            raise InputError(f'{path}: "{name}" could be {options}; give the whole name')
        return found[0]

    def columns(self, name: str) -> list[tuple[str, int]]:
        """Return the name and index of each column that a name, or else a pattern, picks."""
        if self.matches(name):
            return [(name, self.index(name))]
        return [(self.cells[i], self.index(self.cells[i])) for i in self.names.fitting(name)]
