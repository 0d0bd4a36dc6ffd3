"""The ways in which a text file might be read as rows of cells: encodings and delimiters."""

import codecs
import csv
import io
import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from distest_cli.base.errors import InputError
from distest_cli.tables.files import opened
from distest_cli.tables.numbers import looks_like_data

Lines = Generator[tuple[int, list[str]], None, None]  # line number and cells

DELIMITERS = "\t;|,"
# A cell of spaced text. Names may hold single spaces only if columns lie further apart than that.
SPACED = {" ": re.compile(r'"[^"]*"|\S+'), "  ": re.compile(r"\S+(?: \S+)*")}
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Numbers read the same in all of these, so the first that spells the wanted columns is right.
CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gb18030",
    "cp950",
    "cp949",
    "mac_roman",
    "cp850",
)
LONGEST_LINE = 10_000_000  # characters; room for the most sensors that a row may have
_END = "\uffff"  # a line added after the last, which an open quotation would swallow
_DATE_THEN_CLOCK = re.compile(r"(\d+[-/.]\d+[-/.]\d+) (\d+:\d\d\S*)(?: ([AP]M)\b)?")


@dataclass(frozen=True)
class TextSheet:
    """With ``stamps``, a spaced file's date and time make one cell, as they do under one name."""

    path: Path
    encoding: str
    delimiter: str
    stamps: bool = False

    @property
    def spaced(self) -> bool:
        return self.delimiter in SPACED

    def _text(self) -> Iterator[str]:
        try:
            with io.TextIOWrapper(opened(self.path), self.encoding, newline="") as handle:
                for line in iter(partial(handle.readline, LONGEST_LINE), ""):
                    if len(line) == LONGEST_LINE:
                        raise InputError(f"{self.path} has a line of over {len(line):,} characters")
                    yield line
        except UnicodeError as error:
            raise InputError(
                f"{self.path} is not {self.encoding} text; name its encoding with data.encoding"
            ) from error
        yield _END

    def _spaced_rows(self) -> Lines:
        for number, line in enumerate(self._text(), 1):
            if self.stamps:
                line = _DATE_THEN_CLOCK.sub(r'"\g<0>"', line)
            if line != _END:
                cells = SPACED[self.delimiter].findall(line)
                yield number, [cell.strip('"') for cell in cells] if '"' in line else cells

    def _delimited_rows(self) -> Lines:
        reader = csv.reader(self._text(), delimiter=self.delimiter, skipinitialspace=True)
        line, width = 0, 1
        try:
            for cells in reader:
                if reader.line_num > line + 1 and self._swallows_rows(cells, width):
                    raise csv.Error("a quotation mark is never closed")
                if cells != [_END]:
                    yield line + 1, cells
                line, width = reader.line_num, len(cells) or width
        except csv.Error as error:
            raise InputError(f"{self.path} line {line + 1}: {error}") from error

    def rows(self) -> Lines:
        return self._spaced_rows() if self.spaced else self._delimited_rows()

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


def _decodes(path: Path, encoding: str) -> bool:
    try:
        with io.TextIOWrapper(opened(path), encoding) as handle:
            while handle.read(1 << 20):
                pass
    except UnicodeError:
        return False
    return True


def _encodings(path: Path, start: bytes, named: str | None, usual: str | None) -> list[str]:
    if named:
        try:
            "".encode(named)
        except LookupError as error:
            raise InputError(f'data.encoding "{named}" is unknown; try utf-8 or cp1252') from error
        return [named]
    for mark, encoding in MARKS.items():
        if start.startswith(mark):
            return [encoding]
    if start.count(0) > len(start) / 5:
        return ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    if 0 in start:
        raise InputError(f"{path} is not a text table, a workbook or Parquet; save it as CSV")
    if _decodes(path, "utf-8"):
        return ["utf-8-sig"]
    pages = [usual] if usual and not re.match("utf.?(16|32)", usual, re.I) else []
    return [encoding for encoding in (*pages, *CODE_PAGES) if _decodes(path, encoding)]


def text_sheets(path: Path, start: bytes, named: str | None, usual: str | None) -> list[TextSheet]:
    """Return every plausible way to read a file that begins with ``start``, the likeliest first."""
    encodings = _encodings(path, start, named, usual)
    ways = [*((mark, False) for mark in (*DELIMITERS, *SPACED)), (" ", True)]
    return [TextSheet(path, encoding, *way) for encoding in encodings for way in ways]
