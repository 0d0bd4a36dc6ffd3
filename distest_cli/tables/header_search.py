"""Find a table's header: which reading of the file, which line, which cells."""

import itertools
import re
import statistics
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import reduce

from distest_cli.base.errors import InputError
from distest_cli.base.settings import TableFormat
from distest_cli.tables.files import PARQUET, Frame, Table, opened
from distest_cli.tables.frames import FrameSheet
from distest_cli.tables.header import COLUMN, HEADER_ROWS, Header, Line
from distest_cli.tables.names import Names, tidy
from distest_cli.tables.numbers import NO_VALUE, looks_like_data, looks_numeric
from distest_cli.tables.record_sheet import record_sheet
from distest_cli.tables.text import (
    DAMAGED,
    OPENING,
    TextSheet,
    split_stamp,
    stamp_name,
    text_sheets,
)
from distest_cli.tables.units import without_units
from distest_cli.tables.workbooks import SIGNATURES, Worksheet, worksheets

HEAD_CELLS = 400_000  # the most that are searched
UNIT_ROWS = 20  # that show which columns have a unit in every cell


class _Head:
    """The first lines of a sheet, and those of them that could be its header."""

    def __init__(self, sheet: TextSheet | Worksheet) -> None:
        self.sheet, self.lines, size = sheet, list[Line](), 0
        # A wrong delimiter can make quotes look broken; a real fault is met again when reading.
        faults = [InputError] if isinstance(sheet, TextSheet) else []
        with suppress(*faults), closing(sheet.rows()) as rows:
            for line, cells in itertools.islice(rows, OPENING):
                if any(cells := [tidy(cell) for cell in cells]) and cells[-1] != DAMAGED:
                    self.lines.append((line, cells))
                if (size := size + len(cells)) > HEAD_CELLS and len(self.lines) > 3:
                    break
        bare = [cells for _, cells in self.lines]
        bare = without_units(bare, bare[len(bare) // 2 :][-UNIT_ROWS:])
        self.lines = [(line, cells) for (line, _), cells in zip(self.lines, bare, strict=True)]
        self.body = bare[len(bare) // 2 :]
        self.widest = max((sum(map(bool, cells)) for cells in self.body), default=0)
        self.usual = statistics.mode(map(len, self.body)) if self.body else 0
        # Cells that still hold a stronger delimiter were split at the wrong one.
        mixed = sum(any(map(re.compile(r"\d[;|][-\d]").search, cells)) for cells in self.body)
        self.clean = 2 * mixed <= len(self.body)
        self.clean &= not (isinstance(sheet, TextSheet) and sheet.splits_numbers)

    def candidates(self) -> Iterator[Header]:
        """Yield each line and, if it holds only names, that line completed by those above."""
        for index, (line, cells) in enumerate(self.lines):
            header = Header(self.sheet, line, cells, self.lines)
            if header.spaced and cells[0] in ("#", "%"):
                header = replace(header, cells=cells[1:])
            # Spaces in a name would shift every later column, so the widths must agree.
            if not header.spaced or self.usual <= len(header.cells) <= self.widest:
                yield header
            if not header.spaced and not any(map(looks_like_data, cells)):
                above = [upper for _, upper in self.lines[:index][::-1][: HEADER_ROWS - 1]]
                yield from (replace(header, cells=_stacked(upper, cells)) for upper in above)
                if len(above) > 1:
                    whole = reduce(lambda names, upper: _stacked(upper, names), above, cells)
                    yield replace(header, cells=whole)

    def by_shape(self, least: int) -> Header | None:
        """Return the first line of names that is as wide as the table."""
        for line in self.candidates():
            names = [cell for cell in line.cells if cell]
            unnamed_index = len(names) > 1 and not line.cells[0]
            if len(names) + unnamed_index >= self.widest and len(line.cells) >= least:
                # Under a wrong delimiter, a row of numbers is one cell of text.
                parts = re.split(r"[,;|\s]", names[0])
                row = least == 1 and looks_numeric(parts[-1]) and not names[0][0].isalpha()
                return line if _counted(names) or (_worded(names) and not row) else None
        return None

    def numbered(self, wanted: Sequence[str]) -> Header | None:
        """Return made-up names, unless the table has its own above or in its first row of data."""
        data = [
            column
            for column, cells in enumerate(itertools.zip_longest(*self.body, fillvalue=""))
            if sum(map(looks_like_data, cells)) > 0.9 * sum(map(bool, cells))
        ]
        for line, cells in self.lines:
            over = [cells[column] for column in data if column < len(cells)]
            words = sum(not looks_like_data(x) and x.casefold() not in NO_VALUE for x in over)
            narrow = 2 * len(over) <= len(data) or (words and len(cells) < self.usual)
            if narrow or cells[0].startswith(("#", "%", "//")):
                continue  # a title or a comment
            filled = list(filter(None, over))  # whole numbers may be names, if they are wanted
            whole = all(map(str.isdecimal, filled)) and len(set(filled)) == len(filled)
            named = {*wanted} <= {*cells} and (words or whole) if wanted else _counted(filled)
            if 2 * words > len(over) or named:
                return None
            if words and not looks_like_data(over[0]):
                continue  # a setting, such as a serial number
            width = max(len(cells) for number, cells in self.lines if number >= line)
            names = [str(column + 1) for column in range(width)]
            return Header(self.sheet, line - 1, names, self.lines, numbered=True)
        return None


def _counted(cells: list[str]) -> bool:
    """Say whether cells count the columns, as the names that pandas makes up do."""
    return len(cells) > 2 and any(cells == [str(i + j) for i in range(len(cells))] for j in (0, 1))


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    """Return the names of a two-row header. One that recurs follows its merged cell's."""
    names, group = [], ""
    for above, name in itertools.zip_longest(upper, lower, fillvalue=""):
        group = above or group
        names.append(f"{group} {name}".strip() if name and lower.count(name) > 1 else name or above)
    return names


def _by_names(heads: list[_Head], names: Sequence[str], usual: TableFormat) -> Header | None:
    """Return the first line that has the most of ``names``, if any has one."""

    def hits(line: Header) -> int:
        return sum(bool(line.names.matches(name) or line.names.fitting(name)) for name in names)

    def wholes(line: Header) -> int:
        return sum(bool(line.names.whole(name)) for name in names)

    found = []
    for head in heads:
        lines = (line for line in head.candidates() if not _is_data(line, head, names))
        best = max(
            lines, key=lambda x: (hits(x), len(x.cells) >= head.usual, wholes(x)), default=None
        )
        if best and hits(best):
            found.append(
                ((hits(best), head.clean, not best.spaced, wholes(best), len(best.cells)), best)
            )
    most = max((score[0] for score, _ in found), default=0)
    sheets = {
        x.sheet.title: x
        for score, x in found
        if score[0] == most and isinstance(x.sheet, Worksheet)
    }
    if len(sheets) > 1:
        if usual.sheet in sheets:
            return sheets[usual.sheet]
        path = heads[0].sheet.path
        raise InputError(f"{path} has the columns in sheets {list(sheets)}; choose with data.sheet")
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _is_data(line: Header, head: _Head, names: Sequence[str]) -> bool:
    """Say whether a line is a row of data, in which a wanted number may happen to stand."""
    cells = list(filter(None, line.cells))
    if _worded(cells) or any(line.names.whole(x) for x in names if not looks_numeric(x)):
        return False
    above = (list(filter(None, row)) for number, row in head.lines if number < line.line)
    return not _counted(cells) and any(len(row) >= len(cells) for row in above)


def _worded(cells: list[str]) -> bool:
    return sum(map(looks_like_data, cells)) <= (len(cells) - 1) // 2


def _refuse_misaligned(heads: list[_Head], names: Sequence[str]) -> None:
    """Say why a line of spaced text that has the names was not taken for the header."""
    for head in heads:
        if (
            names
            and isinstance(head.sheet, TextSheet)
            and head.sheet.spaced
            and head.usual > 1
            and any(map(looks_numeric, head.body[-1]))
        ):
            for line, cells in head.lines:
                if all(map(Names(cells).whole, names)):
                    raise InputError(
                        f"{head.sheet.path} line {line} has {len(cells)} names over rows of "
                        f"{head.usual} cells; put quotation marks round any that holds a space"
                    )


def _without_header(heads: list[_Head], wanted: Sequence[str]) -> Header | None:
    """Return made-up names for the likeliest reading, if by that reading there is no header."""
    filled = [head for head in heads if head.lines]
    split = [head for head in filled if head.usual > 1] or filled
    sheets = [head for head in split if isinstance(head.sheet, Worksheet)]
    if not split or not (header := split[0].numbered(wanted)):
        return None
    if len(sheets) > 1:
        raise InputError(f"{header.sheet.path} has several sheets; choose with data.sheet")
    return header


def _by_shape(heads: list[_Head], by_place: bool) -> Header | None:
    """Return the first line that looks like a header. Places could mean any sheet's columns."""
    for least in (2, 1):
        found = filter(None, (head.by_shape(least) for head in heads))
        if header := next(found, None):
            if by_place and isinstance(header.sheet, Worksheet) and next(found, None):
                raise InputError(f"{header.sheet.path} has several sheets; choose with data.sheet")
            return header
    return None


def _search(table: Table, heads: list[_Head], names: Sequence[str], usual: TableFormat) -> Header:
    numbers = [name for name in names if re.fullmatch(rf"({COLUMN})?[\d\[\]*?!-]+", name)]
    words = [name for name in names if name not in numbers]
    usuals = [x for x in heads if isinstance(x.sheet, Worksheet) and x.sheet.title == usual.sheet]
    if (
        numbers
        and not (words and _by_names(heads, words, usual))
        and (header := _without_header(usuals or heads, [*filter(str.isdecimal, numbers)]))
    ):
        return header
    header = _by_names(heads, names, usual) if names else None
    if not (header and all(map(header.names.matches, words))):
        _refuse_misaligned(heads, words)
    by_place = bool(numbers) and not words
    if header := header or _by_shape(usuals or heads, by_place) or _without_header(heads, []):
        return header
    if not any(head.lines for head in heads):
        raise InputError(f"{table} is empty, or is not a readable table")
    raise InputError(
        f"{table}: its first {OPENING} lines hold no names that line up with its columns"
    )


def _with_stamps(header: Header) -> Header:
    if not (isinstance(header.sheet, TextSheet) and header.sheet.stamped):
        return header
    sheet = replace(header.sheet, with_stamps=True)
    cells = ["0" if header.numbered else stamp_name(header.cells), *header.cells]
    return replace(header, sheet=sheet, cells=cells, head=_Head(sheet).lines)


def _refuse_pasted(table: Table, heads: list[_Head]) -> None:
    rows = [list(filter(None, cells)) for head in heads for cells in head.body]
    if rows and all(
        len(row) == 1 and re.search(r"\d[,;|]? \D*\d|\d[;|]\d", row[0]) for row in rows
    ):
        raise InputError(
            f"{table} has whole lines of text in one column; split them into columns, or give the "
            "text file that they came from"
        )


def _refuse_some_stamps(text: TextSheet) -> None:
    stamps, rests = zip(*map(split_stamp, text.opening), strict=True) if text.opening else ((), ())
    stamped = [rest for stamp, rest in zip(stamps, rests, strict=True) if stamp]
    if not text.stamped and sum(looks_like_data(re.split(r"[,;|\s]", x)[0]) for x in stamped) > 1:
        raise InputError(
            f"{text.path} has a serial monitor's time stamps on only some lines; remove the stamps"
        )


def find_header(
    table: Table, names: Sequence[str], form: TableFormat, usual: TableFormat
) -> Header:
    """Return the line that has the most of ``names`` or, if none has any, looks like a header.

    ``usual`` is how a table like this one was read before. It settles only what this leaves open.
    """
    if isinstance(table, Frame) or table.is_dir():
        start = PARQUET
    else:
        with opened(table) as handle:
            start = handle.read(8)
    if isinstance(table, Frame) or start.startswith(PARQUET):
        frame = FrameSheet(table)
        return Header(frame, 0, [tidy(name) for name in frame.names])
    if start.startswith(SIGNATURES):
        pages = sorted(worksheets(table, form.sheet), key=lambda s: s.title != usual.sheet)
        heads = [_Head(page) for page in pages]
        _refuse_pasted(table, heads)
        return _search(table, heads, names, usual)
    sheets = text_sheets(table, form.encoding, usual.encoding)
    if records := record_sheet(
        sheets[0], names, replace(form, missing=form.missing or usual.missing)
    ):
        with closing(records.rows()) as rows:
            head = list(itertools.islice(rows, OPENING))
        return Header(records, 0, [tidy(name) for name in records.names], head)
    _refuse_some_stamps(sheets[0])
    heads = sorted(map(_Head, sheets), key=lambda head: not head.clean)
    return _with_stamps(_search(table, heads, names, usual))
