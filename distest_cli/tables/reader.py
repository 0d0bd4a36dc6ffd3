"""Stream the numbers in some columns of a table, accounting for every row that is left out."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.base.settings import TableFormat
from distest_cli.tables import frames
from distest_cli.tables.asides import DIGIT, SUMMARY, Asides
from distest_cli.tables.header import Header, Line
from distest_cli.tables.numbers import TEXT, AmbiguousNumberError, NumberReader
from distest_cli.tables.short_rows import shifted
from distest_cli.tables.text import CODE_PAGES, TextSheet
from distest_cli.tables.workbooks import Worksheet

CHUNK = 200_000  # cells


@dataclass(frozen=True)
class Chunk:
    """Values [rows, columns] with NaN where missing, the kept columns' text, and line numbers."""

    values: np.ndarray
    kept: list[list[str]]
    lines: np.ndarray


def skipped_rows(skipped: Mapping[str, int]) -> str:
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in skipped.items())
    return f"{sum(skipped.values()):,} skipped" + (f" ({reasons})" if reasons else "")


class TableReader:
    """Iterates over chunks of a table's ``columns`` as numbers, and its ``kept`` ones as text.

    ``advice`` is added to an error about text among the numbers.
    """

    def __init__(
        self,
        header: Header,
        columns: Sequence[int],
        kept: Sequence[int],
        form: TableFormat,
        usual: TableFormat,
        advice: str = "",
    ) -> None:
        sheet = header.sheet
        self.path, self.skipped, self._advice = sheet.path, Counter[str](), advice
        self._header, self._columns, self._kept = header, list(columns), list(kept)
        if len(set(columns)) < len(columns):
            raise InputError(f"{self.path}: name no column twice")
        if isinstance(sheet, Worksheet):
            sheet.check([*columns, *kept], header.line)
        self._text = sheet if isinstance(sheet, TextSheet) else None
        self._guessed = self._text and not form.encoding and self._text.encoding in CODE_PAGES
        semicolons = self._text is not None and self._text.delimiter == ";"
        missing = usual.missing if form.missing is None else form.missing
        self.numbers = NumberReader(
            missing or (), form.decimal, usual.decimal, semicolons, not self._text
        )
        self._asides = Asides(header, self._columns, self.numbers.is_missing)
        self._full = [cells for _, cells in header.below if len(cells) >= len(header.cells)]
        self._padded = 0  # rows that were taken to omit empty cells at their end
        self._held: InputError | None = None  # raised only if more data follows

    @property
    def notes(self) -> list[str]:
        """What was assumed about the table, once it has been read."""
        notes = []
        if self._text and self._guessed:
            encoding = self._text.encoding
            notes.append(f"Text was read as {encoding}; if it looks wrong, set data.encoding")
        names = [self._header.cells[column] for column in self._columns]
        if self._text and names and not self._header.numbered and all(map(str.isdecimal, names)):
            notes.append(
                f"{self.path}: the numbers on line {self._header.line} were taken as names"
            )
        if self._header.numbered and self._header.line:
            notes.append(
                f"{self.path} has no header; its data starts on line {self._header.line + 1}"
            )
        if self._padded:
            notes.append(
                f"{self.path}: {self._padded:,} rows end early; their last cells count as empty"
            )
        return notes

    def __iter__(self) -> Iterator[Chunk]:
        sheet = self._header.sheet
        if isinstance(sheet, frames.FrameSheet):
            yield from self._typed_chunks(sheet)
            return
        with closing(sheet.rows()) as rows:
            body = itertools.dropwhile(lambda row: row[0] <= self._header.line, rows)
            while batch := list(itertools.islice(body, max(1, CHUNK // len(self._header.cells)))):
                if (batch := self._aligned(batch)) and len((chunk := self._chunk(batch)).lines):
                    yield chunk

    def where(self, line: int, column: int) -> str:
        unit = "row" if isinstance(self._header.sheet, frames.FrameSheet) else "line"
        return f'{self.path} {unit} {line}, column "{self._header.cells[column]}"'

    def _not_a_number(self, line: int, column: int, cell: object) -> InputError:
        return InputError(
            f'{self.where(line, column)}: "{str(cell)[:40]}" is not a number; '
            f"correct it or list it in data.missing{self._advice}"
        )

    def _parsed(
        self, parse: Callable[[], np.ndarray], lines: np.ndarray, columns: list[int]
    ) -> np.ndarray:
        """Return the values of these lines' and columns' cells, row by row."""
        try:
            return parse()
        except AmbiguousNumberError as error:
            (row, column), cell = divmod(error.args[0], len(columns)), error.args[1]
            raise InputError(
                f'{self.where(lines[row], columns[column])}: "{cell}" could be a decimal or '
                "thousands; set data.decimal=comma or data.decimal=point"
            ) from error

    def _typed_chunks(self, sheet: frames.FrameSheet) -> Iterator[Chunk]:
        size, done = len(self._columns), 0
        for batch in sheet.batches([*self._columns, *self._kept], max(1000, CHUNK // (size or 1))):
            lines, parts = done + 1 + np.arange(len(batch[0])), []
            for column, cells in zip(self._columns, batch, strict=False):
                parse = partial(frames.numbers, cells, self.numbers)
                parts.append(self._parsed(parse, lines, [column]))
                if len(wrong := np.flatnonzero(parts[-1] == TEXT)):
                    raise self._not_a_number(lines[wrong[0]], column, cells.iloc[wrong[0]])
            done += len(lines)
            values = np.reshape(parts, (size, len(lines))).T
            yield Chunk(values, [frames.texts(cells) for cells in batch[size:]], lines)

    def _aligned(self, batch: list[Line]) -> list[Line]:
        """Return the rows that are not metadata, and whose cells stand in their own columns."""
        width, metadata = len(self._header.cells), self._asides.metadata
        left_out = {line: "metadata" for line, _ in batch if line in metadata}
        uneven = [row for row in batch if len(row[1]) != width and row[0] not in metadata]
        short = defaultdict(list)
        for line, cells in uneven:
            # Only in text can a delimiter push cells past the header.
            if self._text and DIGIT.search("".join(cells[width:])):
                raise InputError(
                    f"{self.path} line {line} has {len(cells)} cells under a header of {width}; "
                    "quote any cell that holds the delimiter"
                )
            if 1 < len(cells) < width and DIGIT.search("".join(cells)):
                short[len(cells)].append((line, cells))
        if short:
            self._full = [cells for _, cells in batch if len(cells) >= width] or self._full
            longest = width if self._full else max(short)
            full = [cells[:width] for cells in self._full] or [cells for _, cells in short[longest]]
            last = max(self._columns + self._kept)
            for size, rows in short.items():
                if size < longest:
                    wrong = shifted([row[1] for row in rows], full, last, self.numbers.is_missing)
                    left_out |= {
                        line: "short of cells" for line, _ in itertools.compress(rows, wrong)
                    }
                    self._padded += int((~wrong).sum())
        self.skipped.update(left_out.values())
        return [row for row in batch if row[0] not in left_out] if left_out else batch

    def _chunk(self, batch: list[Line]) -> Chunk:
        width, size, asides = len(self._header.cells), len(self._columns), self._asides
        lines, blanks = np.array([line for line, _ in batch]), [""] * width
        rows = [cells if len(cells) == width else (cells + blanks)[:width] for _, cells in batch]
        cells = [row[i] for row in rows for i in self._columns]
        values = self._parsed(partial(self.numbers, cells), lines, self._columns).reshape(
            len(rows), size
        )

        numeric, text = np.isfinite(values).any(1), values == TEXT
        used = np.ones(len(rows), dtype=bool)
        first = 0 if asides.first else int(numeric.argmax()) if numeric.any() else len(rows)
        if asides.first is None and numeric.any():
            asides.first = rows[first]
        last = int(np.flatnonzero(numeric).max(initial=-1))
        if self._held and last >= 0:
            raise self._held
        labels = [row[0] or next(filter(None, row), "") for row in rows]
        summaries = set(
            filter(SUMMARY.fullmatch, (x for x in set(labels) if x[:1] not in "0123456789"))
        )
        doubtful = ~numeric | text.any(1) | [label in summaries for label in labels]
        for row in np.flatnonzero(doubtful).tolist():
            if labels[row] in summaries and asides.is_summary(
                rows[row], values[: row + 1], used[:row], len(rows) - row
            ):
                reason: str | None = "summary"
            else:
                reason = None if numeric[row] else asides.reason(*batch[row])
            if not reason and text[row].any():
                column = self._columns[text[row].argmax()]
                fault = self._not_a_number(lines[row], column, rows[row][column])
                if numeric[row] or first < row < last or (first == 0 and row < last):
                    raise fault
                self._held, reason = self._held or (fault if row >= first else None), "text"
            if reason:
                used[row] = False
                self.skipped[reason] += 1
        asides.passed(values[used])
        kept = [[row[i] for row in itertools.compress(rows, used)] for i in self._kept]
        return Chunk(values[used], kept, lines[used])
