"""A table's header, and the columns that names pick in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from distest_cli.base.errors import InputError, suggest
from distest_cli.tables.frames import FrameSheet
from distest_cli.tables.names import Names, is_pattern
from distest_cli.tables.text import TextSheet
from distest_cli.tables.workbooks import Worksheet

Line = tuple[int, list[str]]


class MissingColumnError(InputError):
    """A table lacks a column, and so may have another shape than was expected."""


@dataclass(frozen=True)
class Header:
    """``head`` holds the sheet's first filled lines. If ``numbered``, the names are made up."""

    sheet: TextSheet | Worksheet | FrameSheet
    line: int
    cells: list[str]
    head: Sequence[Line] = ()
    numbered: bool = False

    @cached_property
    def names(self) -> Names:
        return Names(self.cells)

    @property
    def below(self) -> list[Line]:
        return [line for line in self.head if line[0] > self.line]

    @property
    def spaced(self) -> bool:
        return isinstance(self.sheet, TextSheet) and self.sheet.spaced

    def missing(self, name: str) -> MissingColumnError:
        path = self.sheet.path
        if self.numbered:
            return MissingColumnError(
                f'{path} has no header, so no column "{name}"; use numbers, 1 to {self.cells[-1]}'
            )
        kind = "that matches " if is_pattern(name) else ""
        hint = suggest(name, filter(None, self.cells))
        return MissingColumnError(f'{path} has no column {kind}"{name}"{hint}')

    def index(self, name: str) -> int:
        found, path = self.names.matches(name), self.sheet.path
        if not found:
            raise self.missing(name)
        if len(found) > 1 and self.names.whole(name):
            raise InputError(f'{path} has {len(found)} columns called "{name}"; rename one')
        if len(found) > 1:
            options = " or ".join(f'"{self.cells[column]}"' for column in found[:4])
            raise InputError(f'{path}: "{name}" could be {options}; give the whole name')
        return found[0]

    def columns(self, name: str) -> list[tuple[str, int]]:
        """Return the name and index of each column that a name, or else a pattern, picks."""
        if self.names.matches(name):
            return [(name, self.index(name))]
        return [(self.cells[i], self.index(self.cells[i])) for i in self.names.fitting(name)]
