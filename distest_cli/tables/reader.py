"""Stream the numbers in some columns of a table, accounting for every row that is left out."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.base.settings import TableFormat
from distest_cli.tables import frames
from distest_cli.tables.cells import CellReader, Columns
from distest_cli.tables.header import HEADER_ROWS, Header, Line
from distest_cli.tables.names import tidy
from distest_cli.tables.non_data import DIGIT, SUMMARY, NonDataRows, shifted
from distest_cli.tables.numbers import TEXT, is_beyond, looks_numeric
from distest_cli.tables.record_sheet import RecordSheet
from distest_cli.tables.text import DAMAGED, TextSheet
from distest_cli.tables.workbooks import Worksheet

CHUNK = 200_000  # cells
LEAST_OF_A_KIND = 3  # lines with one first word and width, before they count as a kind of line


PAUSE = 100  # steps without a row, from which a log is taken to have stopped, and not lost frames


@dataclass(frozen=True)
class Chunk:
    """Values [rows, columns] with NaN where missing, the kept columns' text, and line numbers.

    ``begins`` says that its first row begins a time series, and does not follow the last chunk's.
    ``absent`` has the number of steps before each row that the table has no row for.
    """

    values: np.ndarray
    kept: list[list[str]]
    lines: np.ndarray
    begins: bool = False
    absent: np.ndarray | None = None

    @property
    def steps(self) -> np.ndarray:
        """Each row's step, from 0."""
        rows = np.arange(len(self.lines))
        return rows if self.absent is None else rows + self.absent.cumsum()

    def without_pauses(self) -> tuple["Chunk", np.ndarray]:
        """Return it without its longest absences, and the rows after those, which begin anew."""
        if self.absent is None:
            return self, np.empty(0, int)
        pauses = self.absent > PAUSE
        return replace(self, absent=self.absent * ~pauses), np.flatnonzero(pauses)


def skipped_rows(skipped: Mapping[str, int]) -> str:
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in skipped.items())
    return f"{sum(skipped.values()):,} skipped" + (f" ({reasons})" if reasons else "")


class TableReader:
    """A reader of one table. It iterates over chunks of some of a table's columns."""

    def __init__(
        self, header: Header, columns: Columns, form: TableFormat, usual: TableFormat
    ) -> None:
        sheet = header.sheet
        self.path, self.skipped, self._places = sheet.path, Counter[str](), columns
        self._header, self._columns, self._kept = header, columns.numbers, columns.kept
        if len(set(self._columns)) < len(self._columns):
            raise InputError(f"{self.path}: name no column twice")
        if isinstance(sheet, Worksheet):
            sheet.check([*self._columns, *self._kept], header.line)
        if isinstance(sheet, RecordSheet):
            sheet.check(self._columns)
        self._text = sheet if isinstance(sheet, TextSheet) else None
        self.cells = CellReader(header, columns, form, usual)
        self.numbers = self.cells.numbers
        self.first_skipped = ""  # the first line that was left out, and why
        self._non_data = NonDataRows(header, self._columns, self.numbers.is_missing, columns.steps)
        self._full = [cells for _, cells in header.below if len(cells) >= len(header.cells)]
        self._padded = 0  # rows that were taken to omit empty cells at their end
        self._held = ""  # a fault that is raised only if more data follows
        self._kinds = Counter[tuple[str, int]]()  # with no header: rows by first word and width

    @property
    def notes(self) -> list[str]:
        """What was assumed about the table, once it has been read."""
        notes = []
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
        if self._text and self._text.has_row_names:
            notes.append(
                f"{self.path}: each row's first cell was taken as its name, as R writes it"
            )
        if not self._header.first:
            stamp = self._header.cells[0]
            notes.append(f'{self.path}: the serial monitor\'s time stamps are column "{stamp}"')
        if isinstance(self._header.sheet, RecordSheet):
            notes += self._header.sheet.notes(self._columns)
        return notes + self.cells.notes

    def __iter__(self) -> Iterator[Chunk]:
        sheet = self._header.sheet
        chunks = (
            self._typed_chunks(sheet)
            if isinstance(sheet, frames.FrameSheet)
            else self._text_chunks(sheet)
        )
        for chunk in chunks:
            self.cells.count_limits(chunk.values)
            yield chunk

    def _text_chunks(self, sheet: TextSheet | Worksheet | RecordSheet) -> Iterator[Chunk]:
        with closing(sheet.rows()) as rows:
            body = itertools.dropwhile(lambda row: row[0] <= self._header.line, rows)
            while batch := list(itertools.islice(body, max(1, CHUNK // len(self._header.cells)))):
                if (batch := self._aligned(batch)) and len((chunk := self._chunk(batch)).lines):
                    yield chunk

    def _skip(self, line: int, cells: list[str], reason: str, fault: str = "") -> None:
        self.skipped[reason] += 1
        if not self.first_skipped and reason != "empty":
            shown = tidy(" ".join(cells))[:60]
            self.first_skipped = fault or f'{self.path} line {line}, "{shown}": {reason}'

    def _typed_chunks(self, sheet: frames.FrameSheet) -> Iterator[Chunk]:
        size, done = len(self._columns), 0
        for batch in sheet.batches([*self._columns, *self._kept], max(1000, CHUNK // (size or 1))):
            lines, parts = done + 1 + np.arange(len(batch[0])), []
            kept = [frames.texts(cells) for cells in batch[size:]]
            owners = self._places.labels(kept, len(lines))
            for index, cells in enumerate(batch[:size]):
                if (values := frames.numbers(cells, self.numbers)) is None:
                    values = self.cells(frames.texts(cells), lines, owners, [index])[:, 0]
                for row in np.flatnonzero(values == TEXT)[:1]:
                    raise InputError(
                        self.cells.fault(lines[row], index, cells.iloc[row], owners[row])
                    )
                parts.append(values)
            done += len(lines)
            yield Chunk(np.reshape(parts, (size, len(lines))).T, kept, lines)

    def _aligned(self, batch: list[Line]) -> list[Line]:
        """Return the rows that are not metadata, and whose cells stand in their own columns."""
        width, metadata = len(self._header.cells), self._non_data.metadata
        left_out = {line: "metadata" for line in metadata if batch[0][0] <= line <= batch[-1][0]}
        left_out |= {line: "damaged" for line, cells in batch if cells and cells[-1] == DAMAGED}
        uneven = [row for row in batch if len(row[1]) != width and row[0] not in left_out]
        if self._header.numbered and not self._places.owners:
            self._check_kinds(batch)
        short = defaultdict(list)
        for line, cells in uneven:
            self._check_header(line, cells)
            if cells and self._non_data.is_message(cells):
                left_out[line] = "text"
                continue
            # Only in text can a delimiter push cells past the header.
            if self._text and DIGIT.search("".join(cells[width:])):
                fault = f"{self.path} line {line} has {len(cells)} cells"
                advice = "quote any cell that holds the delimiter"
                raise InputError(
                    f"{fault}, but the first lines have {width}; {advice}, or split the file there"
                    if self._header.numbered
                    else f"{fault} under a header of {width}; {advice}, or name every column, "
                    "row names too"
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
        if not left_out:
            return batch
        for line, cells in (row for row in batch if row[0] in left_out):
            self._skip(line, cells, left_out[line])
        return [row for row in batch if row[0] not in left_out]

    def _check_kinds(self, batch: list[Line]) -> None:
        """Refuse lines whose first word decides their width: their columns mean other things."""
        start, last = 1 - self._header.first, max(self._columns, default=0)
        self._kinds.update(
            (cells[start], len(cells) - start)
            for _, cells in batch
            if len(cells) > max(start, last)
            and cells[start].lstrip("$")[:1].isalpha()
            and all(looks_numeric(cells[column]) for column in self._columns)
        )
        kinds = [kind for kind, count in self._kinds.most_common() if count >= LEAST_OF_A_KIND]
        for word, width in kinds[1:]:
            usual, usual_width = kinds[0]
            if width != usual_width and not (
                self._kinds[word, usual_width] or self._kinds[usual, width]
            ):
                raise InputError(
                    f'{self.path} has two kinds of line, "{usual[:40]}" with {usual_width} cells '
                    f'and "{word[:40]}" with {width}; keep one kind in the file'
                )

    def _check_header(self, line: int, cells: list[str]) -> None:
        # The lower rows of a header may repeat some of its names.
        if line > self._header.line + HEADER_ROWS and self._non_data.renames(cells):
            raise InputError(
                f"{self.path} line {line} is a header with other columns than line "
                f"{self._header.line}; split the file there"
            )

    def _chunk(self, batch: list[Line]) -> Chunk:
        width, size, non_data = len(self._header.cells), len(self._columns), self._non_data
        lines, blanks = np.array([line for line, _ in batch]), [""] * width
        rows = [cells if len(cells) == width else (cells + blanks)[:width] for _, cells in batch]
        cells = [row[i] for row in rows for i in self._columns]
        naming = self._kept[len(self._kept) - self._places.owners :]
        owners = self._places.labels([[row[i] for row in rows] for i in naming], len(rows))
        values = self.cells(cells, lines, owners, range(size))

        text, beyond = values == TEXT, is_beyond(values)
        numeric = (np.isfinite(values) & ~beyond).any(1) | (beyond.any(1) & ~text.any(1))
        used = np.ones(len(rows), dtype=bool)
        first = 0 if non_data.first else int(numeric.argmax()) if numeric.any() else len(rows)
        if non_data.first is None and numeric.any():
            non_data.first = rows[first]
        last = int(np.flatnonzero(numeric).max(initial=-1))
        if self._held and last >= 0:
            raise InputError(self._held)
        labels = [row[0] or next(filter(None, row), "") for row in rows]
        summaries = set(
            filter(SUMMARY.fullmatch, (x for x in set(labels) if x[:1] not in "0123456789"))
        )
        doubtful = ~numeric | text.any(1)
        if summaries:
            doubtful |= [label in summaries for label in labels]
        for row in np.flatnonzero(doubtful).tolist():
            if labels[row] in summaries and non_data.is_summary(
                rows[row], values[: row + 1], used[:row], len(rows) - row
            ):
                reason: str | None = "summary"
            else:
                reason = None if numeric[row] else non_data.reason(*batch[row])
            fault = ""
            if text[row].any():
                self._check_header(*batch[row])
                index = int(text[row].argmax())
                fault = self.cells.fault(
                    lines[row], index, rows[row][self._columns[index]], owners[row]
                )
                reason = reason or ("text" if non_data.is_message(batch[row][1]) else None)
            if not reason and fault:
                if numeric[row] or first < row < last or (first == 0 and row < last):
                    raise InputError(fault)
                self._held, reason = self._held or (fault if row >= first else ""), "text"
            if reason:
                used[row] = False
                self._skip(*batch[row], reason, fault if reason == "text" else "")
        non_data.passed(values[used])
        kept = [[row[i] for row in itertools.compress(rows, used)] for i in self._kept]
        return Chunk(values[used], kept, lines[used])
