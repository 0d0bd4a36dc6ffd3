"""Read a quantizer in the form of quantizer.csv. No line is skipped or guessed at."""

import itertools
import re
from contextlib import closing

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.base.settings import MAX_GROUPS, TableFormat
from distest_cli.tables.files import Table
from distest_cli.tables.frames import FrameSheet, texts
from distest_cli.tables.header import Header, Line
from distest_cli.tables.header_search import find_header
from distest_cli.tables.numbers import AmbiguousNumberError, NumberReader
from distest_cli.tables.record_sheet import RecordSheet
from distest_cli.tables.text import Lines, TextSheet
from distest_cli.tables.workbooks import Worksheet

# For each group: ascending readings [J], and the messages' probabilities there [J, messages].
QuantizerRows = list[tuple[np.ndarray, np.ndarray]]

MOST_ROWS = 1_000_000
MOST_PADDED = 4_000_000  # groups × the rows of the longest, which is how a design stores them
SLACK = 0.0025  # by which a row's probabilities may miss 1: enough for three decimals


def _columns(header: Header) -> list[int]:
    """Return the columns of the group, the reading and each message."""
    where, names = f"{header.sheet.path} line {max(header.line, 1)}", header.names
    num_messages = next(u for u in itertools.count() if not names.matches(f"p{u}"))
    wanted = ["group", "x", *(f"p{u}" for u in range(num_messages))]
    found = [column for name in wanted for column in names.matches(name)]
    messages = [cell for cell in header.cells if re.fullmatch(r"[pP]\d+", cell)]
    if (
        num_messages not in (2, 4, 8, 16)
        or len(found) != len(wanted)
        or len(messages) > num_messages
    ):
        raise InputError(
            f"{where}: the columns must be group, x, then p0 to p1, p3, p7 or p15; got "
            + ("no names" if header.numbered else ", ".join(header.cells)[:100])
        )
    return found


def _values(header: Header, lines: list[Line], columns: list[int]) -> np.ndarray:
    sheet, width = header.sheet, len(header.cells)
    for line, cells in lines:
        if len(cells) <= max(columns) or any(cell.strip() for cell in cells[width:]):
            raise InputError(f"{sheet.path} line {line} has {len(cells)} cells, not {width}")
    text = isinstance(sheet, TextSheet)
    semicolons = isinstance(sheet, TextSheet) and sheet.delimiter == ";"
    cells = [row[column] for _, row in lines for column in columns]
    try:
        values = NumberReader((), None, None, semicolons, not text)(cells)
        wrong, fault = np.flatnonzero(~np.isfinite(values)).tolist(), "is not a number"
    except AmbiguousNumberError as error:
        wrong, fault = [error.args[0]], "could be a decimal or thousands; add a digit"
    if wrong:
        row, column = divmod(wrong[0], len(columns))
        raise InputError(
            f'{sheet.path} line {lines[row][0]}, column "{header.cells[columns[column]]}": '
            f'"{cells[wrong[0]][:40]}" {fault}'
        )
    return values.reshape(len(lines), -1)


def _groups(path: Table, lines: np.ndarray, values: np.ndarray) -> QuantizerRows:
    def refuse(wrong: np.ndarray, rule: str, got: np.ndarray) -> None:
        if wrong.any():
            first = np.flatnonzero(wrong)[lines[wrong].argmin()]
            raise InputError(f"{path} line {lines[first]}: {rule}, got {got[first]:.10g}")

    order = values[:, 0].argsort(stable=True)
    lines, (group, x), probs = lines[order], values[order, :2].T, values[order, 2:]
    refuse(~np.isin(group, range(MAX_GROUPS)), f"group must be 0, 1, … {MAX_GROUPS - 1}", group)
    refuse(np.diff(group, prepend=-1) > 1, "groups must count up from 0 with none left out", group)
    worst = probs[range(len(probs)), np.abs(probs - 0.5).argmax(1)]
    refuse(np.abs(worst - 0.5) > 0.5 + 1e-6, "a probability must be from 0 to 1", worst)
    refuse(np.abs(probs.sum(1) - 1) > SLACK, "the probabilities must add up to 1", probs.sum(1))
    refuse(np.abs(x) > 1e100, "x must be under 1e100", x)
    steps = np.where(np.diff(group, prepend=-1), np.inf, np.diff(x, prepend=0))
    refuse(steps < 0, "x must not fall within a group", x)
    refuse((steps == 0) & (np.roll(steps, 1) == 0), "only two rows of a group may share an x", x)
    probs = probs.clip(0, 1) / probs.clip(0, 1).sum(1, keepdims=True)
    starts = np.flatnonzero(np.diff(group)) + 1
    return list(zip(np.split(x, starts), np.split(probs, starts), strict=True))


def _lines(header: Header, columns: list[int]) -> Lines:
    sheet = header.sheet
    if isinstance(sheet, RecordSheet):
        raise InputError(f"{sheet.path}: a quantizer must be a table with a header")
    if isinstance(sheet, FrameSheet):
        batches = sheet.batches(range(len(header.cells)), MOST_ROWS)
        rows = (list(row) for batch in batches for row in zip(*map(texts, batch), strict=True))
        yield from enumerate(rows, 1)
        return
    if isinstance(sheet, Worksheet):
        sheet.check(columns, header.line)
    yield from sheet.rows()


def read_quantizer(path: Table) -> QuantizerRows:
    header = find_header(path, ["group", "x", "p0", "p1"], TableFormat(), TableFormat())
    columns = _columns(header)
    with closing(_lines(header, columns)) as rows:
        body = ((line, cells) for line, cells in rows if line > header.line)
        filled = (row for row in body if (text := "".join(row[1]).strip()) and text[0] != "#")
        lines = list(itertools.islice(filled, MOST_ROWS + 1))
    if not lines:
        raise InputError(f"{path} has no rows under its header on line {header.line}")
    groups = _groups(path, np.array([line for line, _ in lines]), _values(header, lines, columns))
    if len(lines) > MOST_ROWS or len(groups) * max(len(x) for x, _ in groups) > MOST_PADDED:
        raise InputError(
            f"{path} is too long: at most {MOST_PADDED // MAX_GROUPS:,} rows a group always fit"
        )
    if not any(np.ptp(probs, axis=0).any() for _, probs in groups):
        raise InputError(f"{path} line {lines[-1][0]}: no message depends on the reading")
    return groups
