"""Stream the numbers in some columns of a table, accounting for every row that is left out."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.base.settings import TableFormat
from distest_cli.tables.header import find_header, tidy
from distest_cli.tables.numbers import TEXT, AmbiguousNumberError, NumberReader
from distest_cli.tables.sheets import CODE_PAGES, TextSheet

CHUNK = 200_000  # cells
_DIGIT = re.compile(r"\d")
SUMMARY = re.compile(r"(grand |sub)?totals?|sum|summe|mean|average|avg|median|min|max", re.I)


@dataclass(frozen=True)
class Chunk:
    """Values [rows, columns] with NaN where missing, the kept columns' text, and line numbers."""

    values: np.ndarray
    kept: list[list[str]]
    lines: np.ndarray


def skipped_rows(skipped: Mapping[str, int]) -> str:
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in skipped.items())
    return f"{sum(skipped.values()):,} skipped" + (f" ({reasons})" if reasons else "")


def _words(cell: str) -> int:
    return len(re.findall(r"[^\W\d]{3,}", cell))


class TableReader:
    """Iterates over chunks of ``columns``; None means every named column that is not kept."""

    def __init__(
        self, path: Path, columns: Sequence[str] | None, form: TableFormat, keep: Sequence[str] = ()
    ) -> None:
        self.path, self.skipped = path, Counter[str]()
        header = self._header = find_header(path, [*(columns or ()), *keep], form)
        self._kept = [header.index(name) for name in keep]
        named = [i for i, cell in enumerate(header.cells) if cell]
        self._columns = [header.index(name) for name in columns or ()] or [
            i for i in named if i not in self._kept
        ]
        if not self._columns or len(set(self._columns)) < len(self._columns):
            raise InputError(f"{path}: name at least one readings column, and no column twice")
        self.names = [header.cells[i] for i in self._columns]
        self.kept_names = [header.cells[i] for i in self._kept]
        text = header.sheet if isinstance(header.sheet, TextSheet) else None
        self._spills = text is not None  # only in text can a delimiter push cells past the header
        guessed = text and not form.encoding and text.encoding in CODE_PAGES
        self.guessed_encoding = text.encoding if text and guessed else None
        semicolons = text is not None and text.delimiter == ";"
        self._numbers = NumberReader(form.missing or (), form.decimal, semicolons)
        self._only_readings = len(named) == len(self._columns)
        self._fix = "" if columns else ", or pass the column in keep=, or choose data.readings"
        self._first: list[str] | None = None  # the first row with a number
        self._held: InputError | None = None  # raised only if more data follows

    def __iter__(self) -> Iterator[Chunk]:
        with closing(self._header.sheet.rows()) as rows:
            body = itertools.dropwhile(lambda row: row[0] <= self._header.line, rows)
            while batch := list(itertools.islice(body, max(1, CHUNK // len(self._header.cells)))):
                chunk = self._chunk(batch)
                if len(chunk.lines):
                    yield chunk

    def _where(self, line: int, column: int) -> str:
        return f'{self.path} line {line}, column "{self.names[column]}"'

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        width = len(self._header.cells)
        if self._spills and _DIGIT.search("".join(cells[width:])):
            raise InputError(
                f"{self.path} line {line} has {len(cells)} cells under a header of {width}; "
                "quote any cell that holds the delimiter"
            )
        return (cells + [""] * width)[:width]

    def _chunk(self, batch: list[tuple[int, list[str]]]) -> Chunk:
        width, size = len(self._header.cells), len(self._columns)
        lines = np.array([line for line, _ in batch])
        rows = [
            cells if len(cells) == width else self._fitted(line, cells) for line, cells in batch
        ]
        cells = [row[i] for row in rows for i in self._columns]
        try:
            values = self._numbers(cells).reshape(len(rows), size)
        except AmbiguousNumberError as error:
            row, column = divmod(error.args[0], size)
            raise InputError(
                f'{self._where(lines[row], column)}: "{cells[error.args[0]]}" could be a decimal '
                "or thousands; set data.decimal=comma or data.decimal=point"
            ) from error

        numeric, text = np.isfinite(values).any(1), values == TEXT
        used = np.ones(len(rows), dtype=bool)
        first = 0 if self._first else int(numeric.argmax()) if numeric.any() else len(rows)
        if self._first is None and numeric.any():
            self._first = rows[first]
        last = int(np.flatnonzero(numeric).max(initial=-1))
        if self._held and last >= 0:
            raise self._held
        doubtful = ~numeric | text.any(1)
        doubtful[-8:] = True
        for row in np.flatnonzero(doubtful):
            reason = self._not_data(*batch[row], bool(numeric[row]))
            if not reason and text[row].any():
                column = int(text[row].argmax())
                fault = InputError(
                    f'{self._where(lines[row], column)}: "{cells[row * size + column][:40]}" is not'
                    f" a number; correct it or list it in data.missing{self._fix}"
                )
                if numeric[row] or first < row < last or (first == 0 and row < last):
                    raise fault
                self._held, reason = self._held or (fault if row >= first else None), "text"
            if reason:
                used[row] = False
                self.skipped[reason] += 1
        kept = [[row[i] for row in itertools.compress(rows, used)] for i in self._kept]
        return Chunk(values[used], kept, lines[used])

    def _not_data(self, line: int, cells: list[str], numeric: bool) -> str | None:
        """Return why a row is no row of data, if it is not."""
        filled = [(index, text) for index, cell in enumerate(cells) if (text := cell.strip())]
        if not filled:
            # Where every column is a sensor, bare delimiters say that every sensor failed.
            return (
                None
                if self._only_readings and cells and len(cells) >= len(self._columns)
                else "empty"
            )
        index, lead = filled[0]
        usual = self._first[index].strip() if self._first and index < len(self._first) else ""
        if SUMMARY.fullmatch(lead.rstrip(":")) and not SUMMARY.fullmatch(usual):
            return "summary"
        if numeric:
            return None
        if [tidy(cell) for cell in cells] == self._header.cells:
            return "repeated header"
        dashes = any(not text.strip("-–—") for _, text in filled)
        if line == self._header.line + 1 and dashes and not _DIGIT.search("".join(cells)):
            return "text"  # a rule under the header, or units given as dashes
        # A row without a reading is still data if its label looks like the other rows' labels.
        labelled = index not in self._columns
        undated = labelled and _DIGIT.search(usual) and not _DIGIT.search(lead)
        note = len(filled) == 1 and len(self._header.cells) > 1 and _words(lead) > _words(usual)
        if undated or lead.startswith("# ") or (note and not self._numbers.is_missing(lead)):
            return "text"
        return None
