"""The ways in which a file might be read as rows of text: encodings, delimiters, worksheets."""

import codecs
import csv
import warnings
import zipfile
from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path

from distest_cli.base.errors import InputError, suggest
from distest_cli.base.settings import TableFormat

Rows = Generator[tuple[int, list[str]], None, None]  # line number and cells

DELIMITERS = "\t;|,"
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
MOST_XLSX_BYTES = 2_000_000_000  # unpacked


@dataclass(frozen=True)
class TextSheet:
    path: Path
    encoding: str
    delimiter: str

    def rows(self) -> Rows:
        with self.path.open(encoding=self.encoding, newline="") as handle:
            reader = csv.reader(handle, delimiter=self.delimiter, skipinitialspace=True)
            line, width = 0, 1
            try:
                for cells in reader:
                    if reader.line_num > line + 1 and self._swallows_rows(cells, width):
                        raise csv.Error("a quotation mark is never closed")
                    yield line + 1, cells
                    line, width = reader.line_num, len(cells) or width
            except csv.Error as error:
                raise InputError(f"{self.path} line {line + 1}: {error}") from error
            except UnicodeError as error:
                raise InputError(
                    f"{self.path} is not {self.encoding} text; name its encoding with data.encoding"
                ) from error

    def _swallows_rows(self, cells: list[str], width: int) -> bool:
        later_lines = (line for cell in cells for line in cell.splitlines()[1:])
        return any(line.count(self.delimiter) >= width - 1 for line in later_lines)


@dataclass(frozen=True)
class Worksheet:
    path: Path
    title: str

    def rows(self) -> Rows:
        for line, values in enumerate(_workbook_rows(self.path, self.title), 1):
            cells = ["" if value is None else str(value) for value in values]
            yield line, cells if any(cells) else []


def _workbook_rows(path: Path, title: str | None) -> Generator[tuple, None, None]:
    """Yield a worksheet's values or, with no title, one row of the worksheets' titles."""
    import openpyxl  # slow to import, and most tables are text

    try:
        with path.open("rb") as handle, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            if sum(item.file_size for item in zipfile.ZipFile(handle).infolist()) > MOST_XLSX_BYTES:
                raise InputError(
                    f"{path} unpacks to over {MOST_XLSX_BYTES:,} bytes; save it as CSV"
                )
            book = openpyxl.load_workbook(handle, read_only=True, data_only=True)
            if title is None:
                yield tuple(sheet.title for sheet in book.worksheets)
            else:
                book[title].reset_dimensions()  # some writers record a wrong size
                yield from book[title].iter_rows(values_only=True)
    except (zipfile.BadZipFile, KeyError, ValueError, SyntaxError, OSError) as error:
        raise InputError(
            f"{path} is not a readable xlsx workbook; save it as xlsx or CSV"
        ) from error


def _decodes(path: Path, encoding: str) -> bool:
    try:
        with path.open(encoding=encoding) as handle:
            while handle.read(1 << 20):
                pass
    except UnicodeError:
        return False
    return True


def _encodings(path: Path, start: bytes, named: str | None) -> list[str]:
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
        raise InputError(f"{path} is not a text table; save it as CSV, TSV or xlsx")
    if _decodes(path, "utf-8"):
        return ["utf-8-sig"]
    return [encoding for encoding in CODE_PAGES if _decodes(path, encoding)]


def readings_of(path: Path, form: TableFormat) -> list[TextSheet] | list[Worksheet]:
    """Return every plausible way to read ``path``, the likeliest first."""
    if not path.is_file():
        raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    with path.open("rb") as handle:
        start = handle.read(4096)
    if not start.startswith(b"PK\x03\x04"):
        encodings = _encodings(path, start, form.encoding)
        return [TextSheet(path, encoding, mark) for encoding in encodings for mark in DELIMITERS]
    [titles] = _workbook_rows(path, None)
    if form.sheet and form.sheet not in titles:
        raise InputError(f'{path} has no sheet "{form.sheet}"{suggest(form.sheet, titles)}')
    return [Worksheet(path, title) for title in titles if form.sheet in (None, title)]
