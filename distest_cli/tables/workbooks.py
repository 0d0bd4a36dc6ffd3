"""Worksheets of xlsx, xlsb, xls and ods workbooks, as rows of cells."""

import datetime
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

from distest_cli.base.errors import InputError, suggest
from distest_cli.tables.files import opened
from distest_cli.tables.numbers import Number
from distest_cli.tables.text import Lines

_PLACE = re.compile(rb' r="([A-Z]{1,3})(\d+)"')
_ODD = re.compile(rb'<(?:\w+:)?f[ >/]| t="e"')
_CELL = re.compile(rb"<(?:\w+:)?c( [^>]*[^/])>(.*?)</(?:\w+:)?c>", re.S)
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)<")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MOST_UNPACKED = 2_000_000_000  # bytes
MOST_CELLS = 30_000_000  # in the rectangle that a sheet uses, which is held whole


@dataclass
class Faults:
    """The errors in a sheet, and its formulas that were never calculated, which only its XML shows.

    A program that writes a formula stores no result, or 0, until a spreadsheet opens the file.
    Lines count from 1 and columns from 0. ``cells`` is the size of the rectangle in use.
    """

    cells: int = 0
    uncalculated: list[tuple[int, int]] = field(default_factory=list)
    errors: dict[int, dict[int, str]] = field(default_factory=dict)


def cell_name(line: int, column: int) -> str:
    letters = ""
    while column >= 0:
        column, letters = column // 26 - 1, chr(ord("A") + column % 26) + letters
    return f"{letters}{line}"


@cache
def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1])) - 1


def _whole_rows(handle: IO[bytes]) -> Iterator[bytes]:
    rest = b""
    while part := handle.read(1 << 22):
        text, end, rest = (rest + part).rpartition(b"row>")
        yield text + end
    yield rest


def _sheet_part(archive: zipfile.ZipFile, book: ElementTree.Element, title: str) -> str:
    [sheet] = (sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == title)
    [link] = (value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {item.get("Id"): item.attrib["Target"] for item in links}[link]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _xlsx_faults(archive: zipfile.ZipFile, title: str) -> Faults:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    stale = any(c.get("fullCalcOnLoad") in ("1", "true") for c in book.iterfind("{*}calcPr"))
    faults, height, width = Faults(), 0, 0
    zeros, calculated = list[tuple[int, int]](), set[int]()
    with archive.open(_sheet_part(archive, book, title)) as handle:
        for text in _whole_rows(handle):
            # A cell that has only a style closes itself, and takes no room.
            for letters, line in re.findall(_PLACE.pattern + rb"[^>/]*>", text):
                height, width = max(height, int(line)), max(width, _column(letters) + 1)
            for attributes, body in _CELL.findall(text) if _ODD.search(text) else ():
                if not (_ODD.search(attributes + body) and (place := _PLACE.search(attributes))):
                    continue
                line, column, value = int(place[2]), _column(place[1]), _VALUE.search(body)
                if b't="e"' in attributes and value:
                    faults.errors.setdefault(line, {})[column] = value[1].decode()
                elif not value and (stale or b't="str"' not in attributes):
                    faults.uncalculated.append((line, column))
                elif stale and value and value[1] == b"0":
                    zeros.append((line, column))
                else:
                    calculated.add(column)
    faults.uncalculated += [cell for cell in zeros if cell[1] not in calculated]
    faults.cells = height * width
    return faults


def _ods_faults(archive: zipfile.ZipFile, title: str) -> Faults:
    faults, inside, line, height, width = Faults(), False, 1, 0, 0
    with archive.open("content.xml") as handle:
        for event, item in ElementTree.iterparse(handle, ("start", "end")):
            if event == "start" and item.tag == f"{_TABLE}table":
                inside = item.get(f"{_TABLE}name") == title
            if event == "start" or item.tag != f"{_TABLE}table-row":
                continue
            column, lines = 0, int(item.get(f"{_TABLE}number-rows-repeated", 1))
            for cell in item if inside else ():
                keys = {key.rpartition("}")[2]: value for key, value in cell.items()}
                if keys.get("value-type") == "error":
                    faults.errors.setdefault(line, {})[column] = "".join(cell.itertext())
                elif (
                    "formula" in keys and not len(cell) and not any("value" in k[-5:] for k in keys)
                ):
                    faults.uncalculated.append((line, column))
                column += int(keys.get("number-columns-repeated", 1))
                if "value-type" in keys:
                    height, width = line + lines - 1, max(width, column)
            line += lines * inside
            item.clear()
    faults.cells = height * width
    return faults


def faults_of(path: Path, title: str) -> Faults:
    """Return a sheet's faults. The binary formats, xls and xlsb, are taken on trust."""
    with opened(path) as handle:
        if zipfile.is_zipfile(handle):
            archive = zipfile.ZipFile(handle)
            if "xl/workbook.xml" in archive.namelist():
                return _xlsx_faults(archive, title)
            if "content.xml" in archive.namelist():
                return _ods_faults(archive, title)
    return Faults()


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    import python_calamine as calamine

    try:
        with opened(path) as handle:
            if zipfile.is_zipfile(handle):
                size = sum(item.file_size for item in zipfile.ZipFile(handle).infolist())
                if size > MOST_UNPACKED:
                    raise InputError(
                        f"{path} unpacks to over {MOST_UNPACKED:,} bytes; save it as CSV"
                    )
            handle.seek(0)
            yield calamine.CalamineWorkbook.from_filelike(handle)
    except calamine.PasswordError as error:
        raise InputError(f"{path} needs a password; save a copy without one") from error
    except (calamine.CalamineError, zipfile.BadZipFile, KeyError, SyntaxError) as error:
        raise InputError(
            f"{path} is not a readable xlsx, xls or ods workbook; save it as xlsx or CSV"
        ) from error


def _as_text(value: Any) -> str:
    if type(value) in (float, int):
        return Number.of(value)
    if type(value) is datetime.date:  # so that midnight looks like the other hours of its column
        return f"{value} 00:00:00"
    return str(value)


@dataclass(frozen=True)
class Worksheet:
    path: Path
    title: str

    @cached_property
    def _loaded(self) -> tuple[Any, Faults]:
        with _workbook(self.path) as book:
            faults = faults_of(self.path, self.title)
            if faults.cells > MOST_CELLS:
                raise InputError(
                    f'{self.path} sheet "{self.title}" spans over {MOST_CELLS:,} cells; '
                    "delete stray cells, or save it as CSV"
                )
            return book.get_sheet_by_name(self.title), faults

    def rows(self) -> Lines:
        sheet, faults = self._loaded
        if sheet.start is None:
            return
        margin = [""] * sheet.start[1]
        for line, values in enumerate(sheet.iter_rows(), 1):
            cells = margin + [_as_text(value) for value in values]
            for column, text in faults.errors.get(line, {}).items():
                cells[column : column + 1] = [text]
            yield line, cells if any(cells) else []

    def check(self, columns: Sequence[int], header_line: int) -> None:
        """Refuse formulas, in these columns, that have no result stored."""
        for line, column in self._loaded[1].uncalculated:
            if column in columns and line > header_line:
                raise InputError(
                    f'{self.path} sheet "{self.title}", cell {cell_name(line, column)}: its '
                    "formula was never calculated; open and save the workbook in a spreadsheet"
                )


def worksheets(path: Path, named: str | None) -> list[Worksheet]:
    with _workbook(path) as book:
        titles = [sheet.name for sheet in book.sheets_metadata if "WorkSheet" in str(sheet.typ)]
    if named and named not in titles:
        raise InputError(f'{path} has no sheet "{named}"{suggest(named, titles)}')
    return [Worksheet(path, title) for title in titles if named in (None, title)]
