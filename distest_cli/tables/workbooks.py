"""Worksheets of xlsx, xlsb, xls and ods workbooks, as rows of cells."""

import datetime
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from distest_cli.base.errors import InputError, suggest
from distest_cli.tables.cell_faults import Faults, cell_name, faults_of
from distest_cli.tables.files import opened
from distest_cli.tables.numbers import Number
from distest_cli.tables.text import Lines

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MOST_UNPACKED = 2_000_000_000  # bytes
MOST_CELLS = 30_000_000  # in the rectangle that a sheet uses, which is held whole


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
