"""What a sheet's values do not show, found in its XML: errors, and formulas never calculated.

A program that writes a formula cannot work it out. It stores no result, or 0, and leaves the rest
to the first spreadsheet program that opens the file.
"""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import IO
from xml.etree import ElementTree

from distest_cli.tables.files import opened

_PLACE = re.compile(rb' r="([A-Z]{1,3})(\d+)"')
_ODD = re.compile(rb'<(?:\w+:)?f[ >/]| t="e"')
_CELL = re.compile(rb"<(?:\w+:)?c( [^>]*[^/])>(.*?)</(?:\w+:)?c>", re.S)
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)<")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass
class Faults:
    """The faulty cells of a sheet.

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
