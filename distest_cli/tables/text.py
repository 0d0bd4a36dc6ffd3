"""The ways in which a text file might be read as rows of cells."""

import csv
import io
import itertools
import math
import re
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from charset_normalizer import from_bytes
from charset_normalizer.utils import iana_name

from distest_cli.base.errors import InputError
from distest_cli.tables.files import opened
from distest_cli.tables.numbers import is_one_number, looks_like_data

_TIME = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d?:\d\d?(?:[.:]\d+)?"
# Arduino's and PlatformIO's arrows, and a terminal's brackets unless those are a cell already.
_STAMP = re.compile(rf"\s*(?:({_TIME}) -?> ?|\[({_TIME})\] (?![,;|\t]))")
# ESP-IDF's log level, and the milliseconds since boot or the time of day.
_LOG_STAMP = re.compile(rf"[EWIDV] \((?:(\d{{1,12}})|({_TIME}))\) ")
Lines = Generator[tuple[int, list[str]], None, None]  # line number and cells

DELIMITERS = "\t;|,"
# A cell of spaced text. Names may hold single spaces only if columns lie further apart than that.
SPACED = {" ": re.compile(r'"[^"]*"|\S+'), "  ": re.compile(r"\S+(?: \S+)*")}
SAMPLE = 1 << 20  # bytes that show the encoding
LONGEST_LINE = 10_000_000  # characters; room for the most sensors that a row may have
OPENING = 200  # the lines that show a file's form, and among which its header must lie
_END = "\uffff"  # a line added after the last, which an open quotation would swallow
DAMAGED = "\ufffd"  # stands for a line that has a run of erased or unwritten bytes
ERASED = 32  # bytes of 0xFF or zero in such a run; fewer may be a line's padding
_ERASED = re.compile(rb"\0{%d,}|\xff{%d,}" % (ERASED, ERASED))
_COLOUR = re.compile(r"\x1b\[[\d;?]*[A-Za-z]")  # a terminal's escape sequence
_DATE_THEN_CLOCK = re.compile(r"(\d+[-/.]\d+[-/.]\d+) (\d+:\d\d\S*)(?: ([AP]M)\b)?")


def split_stamp(line: str) -> tuple[str, str]:
    """Return a line's stamp, which may be none, and the rest of it."""
    if not (match := _STAMP.match(line)):
        return "", line
    stamp = re.sub(r"(:\d+:\d+):", r"\1.", match[1] or match[2])
    return re.sub(r"(?<=:)\d(?!\d)", r"0\g<0>", stamp), line[match.end() :]


def split_log_stamp(line: str) -> tuple[str, str]:
    """Return a labelled line's stamp, from the monitor or from ESP-IDF, and the rest of it."""
    stamp, rest = split_stamp(line)
    if not (match := _LOG_STAMP.match(rest)):
        return stamp, rest
    minutes, milliseconds = divmod(int(match[1] or 0), 60_000)
    own = match[2] or f"{minutes // 60:02d}:{minutes % 60:02d}:{milliseconds / 1000:06.3f}"
    return stamp or own, rest[match.end() :]


def are_stamped(lines: Sequence[str]) -> bool:
    return 2 * sum(map(bool, map(_STAMP.match, lines))) > len(lines)


def stamp_name(others: Sequence[str]) -> str:
    return "stamp" if "time" in map(str.casefold, others) else "time"


@dataclass(frozen=True)
class TextSheet:
    """A text file as a sheet.

    With ``paired``, a spaced file's date and time make one cell, as they do under one name. A
    serial monitor's stamps are no part of a row. ``with_stamps`` puts them before it.
    """

    path: Path
    encoding: str
    delimiter: str
    paired: bool = False
    with_stamps: bool = False

    @property
    def spaced(self) -> bool:
        return self.delimiter in SPACED

    def _opened(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(opened(self.path), self.encoding, "backslashreplace", newline="")

    def whole(self, most: int = -1) -> str:
        with self._opened() as handle:
            return handle.read(most)

    def lines(self) -> Generator[str, None, None]:
        """Yield the lines without colour codes, and DAMAGED for one that has lost bytes."""
        zeros, ones = "\0" * ERASED, (b"\xff" * ERASED).decode(self.encoding, "backslashreplace")
        with self._opened() as handle:
            for line in iter(partial(handle.readline, LONGEST_LINE), ""):
                if zeros in line or ones in line:
                    yield DAMAGED + "\n"
                elif len(line) == LONGEST_LINE:
                    raise InputError(f"{self.path} has a line of over {len(line):,} characters")
                else:
                    yield _COLOUR.sub("", line) if "\x1b" in line else line

    @cached_property
    def opening(self) -> list[str]:
        """The first lines that are not blank; fewer, if they are very long."""
        lines, size = [], 0
        with closing(self.lines()) as source:
            for line in filter(str.strip, itertools.islice(source, OPENING)):
                lines.append(line)
                if (size := size + len(line)) > OPENING * 500 and len(lines) > 2:
                    break
        return lines

    @cached_property
    def stamped(self) -> bool:
        return are_stamped(self.opening)

    @cached_property
    def splits_numbers(self) -> bool:
        """Whether the delimiter is the decimal comma of numbers that spaces separate."""

        def splits(line: str) -> bool:
            words = split_stamp(line)[1].rstrip(", \r\n").split()
            return all(is_one_number(word) for word in words if "," in word) and any(
                a[-1].isdigit() and "," in b for a, b in itertools.pairwise(words)
            )

        return self.delimiter == "," and 2 * sum(map(splits, self.opening)) > len(self.opening)

    def _cells(self, line: str) -> list[str]:
        if self.spaced:
            cells = SPACED[self.delimiter].findall(line)
            return [cell.strip('"') for cell in cells] if '"' in line else cells
        try:
            return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True), [])
        except csv.Error:
            return [line]

    @cached_property
    def has_row_names(self) -> bool:
        """R quotes its names and its row names but not its numbers, and names no first column."""
        if len(self.opening) < 3 or not all(line.startswith('"') for line in self.opening):
            return False
        names, *rows = map(self._cells, self.opening)
        pairs = zip(self.opening[1:], rows, strict=True)
        return (
            all(len(row) == len(names) + 1 for row in rows)
            and all(row[-1] or line.rstrip().endswith('"') for line, row in pairs)
            and len({row[0] for row in rows}) == len(rows)
            and self.opening[1].count('"') < 2 * len(rows[0])
            and not re.match(r'"\d+[-/.:]\d', self.opening[1])
        )

    def _spaced_rows(self) -> Lines:
        for number, line in enumerate(self.lines(), 1):
            stamp, rest = split_stamp(line) if self.stamped else ("", line)
            cells = self._cells(_DATE_THEN_CLOCK.sub(r'"\g<0>"', rest) if self.paired else rest)
            yield number, [stamp, *cells] if self.with_stamps and cells else cells

    def _unwrapped(self, cells: list[str], width: int) -> list[str]:
        """Return the cells of a row that a spreadsheet took for one, and so quoted whole."""
        if len(cells) == 1 and not is_one_number(cells[0]):
            return parts if len(parts := self._cells(cells[0])) == width > 1 else cells
        return cells

    def _first_width(self) -> int:
        """Return the width of the rows, if even the first is quoted whole."""
        if not self.opening or not all(line.startswith('"') for line in self.opening):
            return 1
        rows = list(map(self._cells, self.opening))
        width = len(self._cells(rows[0][0]))
        return width if all(len(x) == 1 < len(self._unwrapped(x, width)) for x in rows) else 1

    def _delimited_rows(self) -> Lines:
        stamps: list[str] = []

        def bare(line: str) -> str:
            stamp, rest = split_stamp(line)
            stamps.append(stamp)
            return rest

        lines = itertools.chain(map(bare, self.lines()) if self.stamped else self.lines(), [_END])
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line, width = 0, self._first_width()
        try:
            for cells in reader:
                if reader.line_num > line + 1 and self._swallows_rows(cells, width):
                    raise csv.Error("a quotation mark is never closed")
                if len(cells) == 1:
                    if cells == [_END]:
                        return
                    cells = self._unwrapped(cells, width)
                yield line + 1, [stamps[0], *cells] if self.with_stamps and cells else cells
                line, width = reader.line_num, len(cells) if len(cells) > 1 else width
                stamps.clear()
        except csv.Error as error:
            raise InputError(f"{self.path} line {line + 1}: {error}") from error

    def rows(self) -> Lines:
        rows = self._spaced_rows() if self.spaced else self._delimited_rows()
        return _under_a_blank_name(rows) if self.has_row_names else rows

    def _swallows_rows(self, cells: list[str], width: int) -> bool:
        """Tell a stray quotation mark from wrapped text: what it takes in looks like rows."""
        parts = (
            line.split(self.delimiter)
            for cell in cells
            if "\n" in cell or "\r" in cell
            for line in cell.splitlines()
        )
        return cells[-1].endswith(_END) or any(
            len(part) == max(width, len(cells))
            and sum(map(looks_like_data, part)) >= min(2, len(part))
            for part in parts
        )


def _under_a_blank_name(rows: Lines) -> Lines:
    with closing(rows):
        line, names = next(row for row in rows if row[1])
        yield line, ["", *names]
        yield from rows


def _encoding(path: Path, code_page: str) -> str:
    with opened(path) as handle:
        sample = handle.read(SAMPLE)
    if len(sample) == SAMPLE and (whole := re.match(rb"(?s)(?:....)*[\0-\x7f]{4}", sample)):
        sample = whole[0]  # so that it ends between two characters
    allowed = ["utf_8", code_page, "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
    matches = from_bytes(_ERASED.sub(b"", sample), cp_isolation=allowed, threshold=math.inf)
    # The library's own ranking can take UTF-8 with symbols such as µ and ≥ for a code page.
    sound = {match.encoding: match for match in matches if match.chaos <= 1}
    found = sound.get("utf_8") or sound.get(iana_name(code_page, strict=False)) or matches.best()
    if not found:
        raise InputError(
            f"{path} is not a workbook, Parquet, or text in Unicode or {code_page}; save it as "
            "CSV, or name its encoding with data.encoding"
        )
    return "utf_8_sig" if found.encoding == "utf_8" else found.encoding


def text_sheets(path: Path, named: str | None, usual: str | None) -> list[TextSheet]:
    """Return each way to split a file's lines into cells, the likeliest first."""
    try:
        "".encode(encoding := named or _encoding(path, usual or "cp1252"))
    except LookupError as error:
        raise InputError(f'data.encoding "{named}" is unknown; try utf-8 or cp1252') from error
    ways = [*((mark, False) for mark in (*DELIMITERS, *SPACED)), (" ", True)]
    return [TextSheet(path, encoding, *way) for way in ways]
