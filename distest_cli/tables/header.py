"""Find a table's header: which reading of the file, which line, which cells."""

import itertools
import re
import unicodedata
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from distest_cli.base.errors import InputError, suggest
from distest_cli.base.settings import TableFormat
from distest_cli.tables.numbers import looks_numeric
from distest_cli.tables.sheets import TextSheet, Worksheet, readings_of

HEAD = 200  # lines in which the header must lie


def tidy(cell: str) -> str:
    """Return a name without stray spaces and invisible marks."""
    return " ".join(cell.replace("\ufeff", "").replace("\u200b", "").split())


def _fold(name: str) -> str:
    return tidy(unicodedata.normalize("NFKC", name)).casefold().removeprefix("'")


@dataclass(frozen=True)
class Header:
    sheet: TextSheet | Worksheet
    line: int
    cells: list[str]

    def matches(self, name: str) -> list[int]:
        """Return the columns called ``name``: exactly or, failing that, up to case and spacing."""
        folded = _fold(name)
        exact = [index for index, cell in enumerate(self.cells) if cell == name]
        return exact or [index for index, cell in enumerate(self.cells) if _fold(cell) == folded]

    def index(self, name: str) -> int:
        found, path = self.matches(name), self.sheet.path
        if not found:
            raise InputError(
                f'{path} has no column "{name}"{suggest(name, filter(None, self.cells))}'
            )
        if len(found) > 1:
            raise InputError(f'{path} has {len(found)} columns called "{name}"; rename one')
        return found[0]


def _head(sheet: TextSheet | Worksheet) -> list[Header]:
    lines = []
    # A wrong delimiter can make quotes look broken; a real fault is met again when reading.
    with suppress(InputError), closing(sheet.rows()) as rows:
        for line, cells in itertools.islice(rows, HEAD):
            lines.append(Header(sheet, line, [tidy(cell) for cell in cells]))
    return [line for line in lines if any(line.cells)]


def _by_shape(lines: list[Header], least: int) -> Header | None:
    """Return the first line of names that is as wide as the table."""
    widths = [sum(map(bool, line.cells)) for line in lines]
    widest = max(widths[len(widths) // 2 :], default=0)
    for line, width in zip(lines, widths, strict=True):
        names = [cell for cell in line.cells if cell]
        unnamed_index = width > 1 and not line.cells[0]
        if width + unnamed_index >= widest and len(line.cells) >= least:
            counted = width > 2 and names in ([str(i + j) for i in range(width)] for j in (0, 1))
            return line if counted or sum(map(looks_numeric, names)) <= (width - 1) // 2 else None
    return None


def find_header(path: Path, names: list[str], form: TableFormat) -> Header:
    """Return the first line that has all ``names`` or, if none are given, looks like a header."""
    heads = [_head(sheet) for sheet in readings_of(path, form)]
    wanted = {_fold(name) for name in names}

    def hits(line: Header) -> int:
        return len(wanted & set(map(_fold, line.cells)))

    if names:
        best = [max(lines, key=hits) for lines in heads if lines]
        whole = [line for line in best if hits(line) == len(wanted)]
        sheets = [line.sheet.title for line in whole if isinstance(line.sheet, Worksheet)]
        if len(sheets) > 1:
            raise InputError(f"{path} has the columns in sheets {sheets}; choose with data.sheet")
        if any(map(hits, best)):
            return max(best, key=lambda line: (hits(line), len(line.cells)))
    for least in (2, 1):
        for lines in heads:
            header = _by_shape(lines, least)
            # Under a wrong delimiter, a row of numbers is one cell of text.
            if header and (
                least > 1 or not looks_numeric(re.split("[,;|\t]", header.cells[0])[-1])
            ):
                return header
    if not any(heads):
        raise InputError(f"{path} is empty, or is not a readable table")
    raise InputError(f"{path} has no header: its first {HEAD} lines hold no row of column names")
