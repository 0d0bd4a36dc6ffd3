"""Rows under a header that are not data: metadata, summaries, messages and repeated headers."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from distest_cli.tables.header import Header, Line
from distest_cli.tables.names import tidy
from distest_cli.tables.numbers import limit_in, looks_like_data, looks_like_time
from distest_cli.tables.record_sheet import ABSENT, RecordSheet, Remark, Worded
from distest_cli.tables.text import TextSheet
from distest_cli.tables.units import split_unit
from distest_cli.tables.workbooks import Worksheet

DIGIT = re.compile(r"\d")
SUMMARY = re.compile(
    r"\s*((?:grand |sub)?totals?|sum|summe|mean|average|avg|median|min|max):?\s*", re.I
)
CLOSING_ROWS = 8
MOST_METADATA = 50  # rows
SAMPLE = 200  # full rows that show what each column holds
ODD = 3.5  # spreads from a column's middle beyond which a number is out of place
CONVINCING = 4.0  # log likelihood by which cells must fit better further right
WRONG_KIND = 50.0  # the cost of text among numbers, or the reverse
MOST_SHIFTS = 8


def _words(cell: str) -> int:
    return len(re.findall(r"[^\W\d]{3,}", cell))


class NonDataRows:
    """A filter for the rows that are not data.

    It judges one table's rows, in order. ``first`` is its first row of data, once that is met.
    """

    def __init__(
        self, header: Header, columns: list[int], is_missing: Callable[[str], bool], steps: bool
    ) -> None:
        self._header, self._columns, self._is_missing = header, columns, is_missing
        self._only_readings = sum(map(bool, header.cells)) == len(columns)
        # A workbook's empty row has no delimiters to show, and neither has a line of one column.
        bare = len(header.cells) == 1 or isinstance(header.sheet, Worksheet)
        self._blanks_are_steps = steps and self._only_readings and bare
        self._extremes = {word: np.full(len(columns), np.nan) for word in ("min", "max")}
        self._names: set[str] = set()  # words that the rows have shown to be no summary
        self.first: list[str] | None = None
        self.metadata = self._metadata()
        leads = [cell for _, row in header.below for cell in row[1 - header.first :][:1]]
        # Where rows begin with a word, a line of words may be a row with no values.
        self._led_by_data = 2 * sum(map(looks_like_data, leads)) > len(leads)

    def _all_text(self, cells: list[str]) -> bool:
        used = [
            cells[i] for i in self._columns if i < len(cells) and not self._is_missing(cells[i])
        ]
        return bool(used) and not any(map(looks_like_data, used))

    def _labelled(self, below: list[Line], column: int) -> list[Line]:
        """Return the first lines, if they have words of their own where the data has digits."""
        cells = [row[column] if column < len(row) else "" for _, row in below]
        later = list(filter(None, cells[len(cells) // 2 :]))
        for test in (looks_like_data, DIGIT.search):
            if sum(map(bool, map(test, later))) > 0.9 * len(later):
                ends = (i for i, cell in enumerate(cells) if test(cell) or self._is_missing(cell))
                size = next(ends, 0)
                # Among numbers or codes, such a word may as well name a row of data.
                sure = looks_like_time(later[-1]) or any(self._all_text(x) for _, x in below[:size])
                return below[:size] if sure and len(set(cells[:size])) == size else []
        return []

    def _metadata(self) -> set[int]:
        """Return the lines of a block of settings between the header and the data.

        Its labels stand where the data has times or numbers. Or else it has rows of text among
        its numbers, and a blank line ends it.
        """
        below = self._header.below
        timed = [i for _, row in below[-1:] for i, x in enumerate(row) if looks_like_time(x)]
        labels = {0, *timed} - set(self._columns)
        block = max((self._labelled(below, column) for column in labels), key=len, default=[])
        if not block:
            gaps = (i for i, (line, _) in enumerate(below) if line > below[0][0] + i)
            block = below[: next(gaps, 0)]
            texts = [self._all_text(row) for _, row in block]
            named = len({row[0] for _, row in block if row[0][:1].isalpha()}) == len(block)
            if not (any(texts) and (named or (texts[0] and texts[-1]))):
                return set()
        numeric = any(looks_like_data(cell) for _, row in block for cell in row)
        short = len(block) <= min(MOST_METADATA, len(below) / 2)
        return {line for line, _ in block} if numeric and short else set()

    def is_message(self, cells: list[str]) -> bool:
        """Say whether a line of text is something that a board printed, such as on starting up."""
        header, start = self._header, 1 - self._header.first
        if not isinstance(header.sheet, TextSheet):
            return isinstance(cells[0], Remark)
        own, names = [tidy(cell) for cell in cells[start:]], header.cells[start:]
        filled = [cell for cell in own if not self._is_missing(cell)]
        if not (self._led_by_data and filled) or own == names or len(set(filled)) < len(filled):
            return False
        if len(own) == len(names):
            return len(filled) > 1 and all(re.match(r"[^\W\d].*[ :]", cell) for cell in filled)
        if header.spaced and len(own) > len(names) and own[0] == filled[0] and own[0][0].isalpha():
            return True
        return not any(looks_like_data(x) or split_unit(x) or limit_in(x) for x in filled)

    def renames(self, cells: list[str]) -> bool:
        """Say whether a row is a header that has the table's names in other columns."""
        start = 1 - self._header.first
        own, names = [tidy(cell) for cell in cells[start:]], self._header.cells[start:]
        shared = (set(own) & set(names)) - {""}
        moved = any(own.index(name) != names.index(name) for name in shared)
        return moved and len(shared) > 1 and not any(map(looks_like_data, own))

    def passed(self, values: np.ndarray) -> None:
        """Take note of rows of data [rows, columns]."""
        for word, extreme in (("min", np.fmin), ("max", np.fmax)):
            self._extremes[word] = extreme.reduce(np.r_[[self._extremes[word]], values])

    def _usual(self, index: int) -> str:
        return self.first[index].strip() if self.first and index < len(self.first) else ""

    def is_summary(self, cells: list[str], values: np.ndarray, used: np.ndarray, left: int) -> bool:
        """Judge the last of a chunk's rows of ``values``, whose first cell is a word of SUMMARY.

        Among other words it may be a name or a grade. Max and Min must then hold the extremes,
        and an average must be among the last rows. ``left`` counts the chunk's remaining rows.
        """
        index, lead = next((i, cell) for i, cell in enumerate(cells) if cell)
        usual, word = self._usual(index), lead.strip().rstrip(":").casefold()
        if SUMMARY.fullmatch(usual) or word in self._names:
            return False
        if looks_like_data(usual) or index in self._columns or re.search("total|sum", word):
            return True
        found = left <= CLOSING_ROWS
        if word in self._extremes:
            self.passed(values[:-1][used])
            shown = np.array([self._extremes[word].round(digits) for digits in range(16)])
            found = (np.isclose(shown, values[-1], 1e-12, 0).any(0) | np.isnan(values[-1])).all()
        if not found:
            self._names.add(word)
        return bool(found)

    def reason(self, line: int, cells: list[str]) -> str | None:
        """Return why a row with no number is no row of data, if it is not."""
        if isinstance(self._header.sheet, RecordSheet) and any(
            cells[column] is not ABSENT for column in self._columns
        ):
            return None  # a record with a sensor's label is a step, whatever its values
        if isinstance(cells, Worded):
            return "text"
        filled = [(index, text) for index, cell in enumerate(cells) if (text := cell.strip())]
        if not filled:
            # Where every column is a sensor, bare delimiters say that every sensor failed.
            failed = self._only_readings and cells and len(cells) >= len(self._columns)
            return None if failed or self._blanks_are_steps else "empty"
        index, lead = filled[0]
        usual, names = self._usual(index), self._header.cells
        start = 1 - self._header.first
        if [tidy(cell) for cell in cells[start:]] == names[start:]:
            return "repeated header"
        dashes = any(not text.strip("-–—") for _, text in filled)
        if line == self._header.line + 1 and dashes and not DIGIT.search("".join(cells)):
            return "text"  # a rule under the header, or units given as dashes
        # A row without a reading is still data if its label looks like the other rows' labels.
        undated = index not in self._columns and DIGIT.search(usual) and not DIGIT.search(lead)
        note = len(filled) == 1 and len(names) > 1 and _words(lead) > _words(usual)
        if undated or lead.startswith("# ") or (note and not self._is_missing(lead)):
            return "text"
        return None


def _parsed(rows: Sequence[list[str]], is_missing: Callable[[str], bool]) -> np.ndarray:
    """Return the cells as rough numbers: NaN if missing, and infinite if text."""

    def parse(cell: str) -> float:
        try:
            return math.nan if is_missing(cell) else float(cell.replace(",", "."))
        except ValueError:
            return math.inf

    known = {cell: parse(cell) for cell in {cell for row in rows for cell in row}}
    return np.array([[known[cell] for cell in row] for row in rows])


def _profile(column: np.ndarray) -> tuple[float, float]:
    """Return a column's middle and spread; the middle is infinite for text, and NaN if unknown."""
    numbers = column[np.isfinite(column)]
    if len(numbers) <= np.isinf(column).sum():
        return (math.inf if np.isinf(column).any() else math.nan), 1.0
    low, middle, high = np.quantile(numbers, [0.05, 0.5, 0.95])
    return middle, max((high - low) / 3.3, 0.01 * abs(middle)) or 1.0


def shifted(
    short: Sequence[list[str]],
    full: Sequence[list[str]],
    last_used: int,
    is_missing: Callable[[str], bool],
) -> np.ndarray:
    """Say of rows of one length whether cells stand left of the columns that they belong in.

    Only a gap at or before column ``last_used`` matters.
    """
    values = _parsed(short, is_missing)
    sample = _parsed(full[:: -(-len(full) // SAMPLE)], is_missing)
    middles, spreads = np.array([_profile(column) for column in sample.T]).T
    size, gap = values.shape[1], sample.shape[1] - values.shape[1]

    def misfit(shift: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the costs of the cells in the columns ``shift`` further right, and the odd."""
        middle, spread = middles[shift : shift + size], spreads[shift : shift + size]
        wrong = (np.isinf(values) != np.isinf(middle)) & ~np.isnan(values)
        wrong |= np.isnan(middle) & ~np.isnan(values)
        both = np.isfinite(values) & np.isfinite(middle)
        distance = np.abs(np.where(both, values, 0) - np.where(both, middle, 0)) / spread
        cost = 2.5 * np.log1p(distance.clip(max=1e100) ** 2 / 4) + both * np.log(spread)
        return cost + WRONG_KIND * wrong, wrong | (distance > ODD)

    def from_each(cells: np.ndarray) -> np.ndarray:
        return cells[:, ::-1].cumsum(1)[:, ::-1][:, : last_used + 1]

    (cost, odd), found = misfit(0), np.zeros(len(values), dtype=bool)
    for shift in {*range(1, min(gap, MOST_SHIFTS)), gap}:
        found |= ((from_each(cost - misfit(shift)[0]) > CONVINCING) & (from_each(odd) > 0)).any(1)
    return found
