"""Cells to numbers, whichever decimal mark a file uses."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Literal, Self

import numpy as np
from numpy.typing import DTypeLike

from distest_cli.base.errors import InputError, counted, typed
from distest_cli.base.files import exact

Mark = Literal["point", "comma"]

TEXT = math.inf  # stands for a cell that is neither a number nor missing
NO_VALUE = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "–", "—"}
NO_VALUE |= {"unavailable", "unknown", "<na>"}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_COMMA = re.compile(r"[+\-−]?[\d.\s']*,\d+([eE][+-]?\d+)?")
_WITH_POINT = re.compile(r"[+\-−]?[\d,\s']*\.\d+([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?\d{1,3}([, '’]\d{3})+(\.\d*)?")
_NUMERIC = re.compile(r"[+\-−]?[.,]*\d[\d.,]*([eE][+-]?\d+)?")
_TIME = re.compile(r"\s*\d+(:\d\d|[-/.]\w+[-/.]\d|T\d)")
_SWAP_MARKS = str.maketrans(",.", ".,")
# What they are read as: beyond every edge, and exact in single precision too.
HIGH = 2.0**96
LOW = -HIGH
MARGIN = 0.01  # of the measured range: room for an edge between them and the measured readings

_NAMES = "[lu]?lo[dq]|[mi]?dl|[mp]?[qr]l|[lu]l|min|max|limit|range"
_LIMIT = re.compile(rf"\s*(?:([<≤>≥])=?\s*(?:({_NAMES})|(.+?))|b(?:dl|lq|lo[dq]))\s*", re.I)
USUAL = re.compile(r"-?(9{2,}(\.9+)?|255|32767|32768|65535|4294967295|214748364[78])|-127|-200")
REAL = "real:"  # before an entry of data.missing, says that it is a value and no code
OUTERMOST = 3  # values at each end that may be codes
FAR, APART = 2.0, 0.5  # gaps, in ranges of the other values
LEAST_OTHERS = 5  # different values, without which there is no range to be far from


def looks_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell.strip()))


def is_one_number(cell: str) -> bool:
    """Say whether a cell's commas are decimal or thousands marks."""
    return any(form.fullmatch(cell.strip()) for form in (_WITH_COMMA, _GROUPED))


def looks_like_time(cell: str) -> bool:
    return bool(_TIME.match(cell))


def looks_like_data(cell: str) -> bool:
    return looks_numeric(cell) or looks_like_time(cell)


class Number(str):
    """The text of a number that was stored as one, and so has no decimal mark to guess."""

    @classmethod
    def of(cls, value: object) -> Self:
        return cls(str(value).removesuffix(".0"))


class AmbiguousNumberError(ValueError):
    """An unknown decimal mark.

    It holds the index and text of a cell such as 1,234, in a file that never shows its mark.
    """


class NumberReader:
    """A parser of numbers.

    It reads one file's cells, settling its decimal mark on the first cell that shows it. If none
    does, the mark is the ``usual`` one. If ``typed``, some cells may be a ``Number``.
    """

    def __init__(
        self,
        missing: Iterable[str],
        decimal: Mark | None,
        usual: Mark | None,
        points_doubtful: bool,
        typed: bool,
    ) -> None:
        self.decimal, self._usual = decimal, usual
        self._points_doubtful, self._typed = points_doubtful, typed
        self._words = NO_VALUE | {code.strip().casefold() for code in missing}
        self._codes = [value for code in missing if math.isfinite(value := _plain(code))]

    def _settle(self, cells: list[str]) -> None:
        doubtful = None
        for index, cell in enumerate(cells):
            if "," not in cell and "." not in cell:
                continue
            if _EITHER_WAY.fullmatch(cell := cell.strip()):
                if doubtful is None and ("," in cell or self._points_doubtful):
                    doubtful = index
            elif _WITH_COMMA.fullmatch(cell) or _WITH_POINT.fullmatch(cell):
                self.decimal = "comma" if _WITH_COMMA.fullmatch(cell) else "point"
                return
        if doubtful is not None:
            if not self._usual:
                raise AmbiguousNumberError(doubtful, cells[doubtful])
            self.decimal = self._usual

    def is_missing(self, cell: str) -> bool:
        return cell.strip().casefold() in self._words

    def _read(self, cell: str) -> float:
        if self.is_missing(cell):
            return math.nan
        return _plain(cell.translate(_SWAP_MARKS) if self.decimal == "comma" else cell)

    def __call__(self, cells: list[str]) -> np.ndarray:
        """Return each cell's value: NaN where it is missing, and TEXT where it is no number."""
        if not self._typed:
            return self.without_codes(self._from_text(cells))
        values = self._from_text(["" if type(cell) is Number else cell for cell in cells])
        stored = [index for index, cell in enumerate(cells) if type(cell) is Number]
        values[stored] = [float(cells[index]) for index in stored]
        return self.without_codes(np.where(np.isinf(values), TEXT, values))

    def without_codes(self, values: np.ndarray, stored: DTypeLike = float) -> np.ndarray:
        """Set the missing codes to NaN, as rounded to the type that had ``stored`` the values."""
        with np.errstate(over="ignore"):
            codes = np.array(self._codes, dtype=stored)
        values[np.isin(values, codes)] = math.nan
        return values

    def _from_text(self, cells: list[str]) -> np.ndarray:
        if self.decimal is None:
            self._settle(cells)
        joined = "\0".join(cells)
        try:
            if "_" in joined:  # float() would read 1_0 as 10
                raise ValueError
            plain = joined.translate(_SWAP_MARKS).split("\0") if self.decimal == "comma" else cells
            values = np.array([cell or "nan" for cell in plain], dtype=float).reshape(len(cells))
            if np.isinf(values).any():
                raise ValueError
        except ValueError:
            known = {cell: self._read(cell) for cell in set(cells)}
            values = np.array([known[cell] for cell in cells])
        return values


def _plain(cell: str) -> float:
    cell = unicodedata.normalize("NFKC", cell).strip().removeprefix("'").replace("−", "-")
    if _GROUPED.fullmatch(cell):
        cell = re.sub(r"[, '’]", "", cell)
    try:
        value = TEXT if "_" in cell else float(cell)
    except ValueError:
        return TEXT
    return TEXT if math.isinf(value) else value


def limit_in(cell: str) -> tuple[float, str] | None:
    """Return LOW or HIGH, and whatever text stands for a limit that has no usual name."""
    if not (match := _LIMIT.fullmatch(cell)):
        return None
    return HIGH if match[1] in (">", "≥") else LOW, match[3] or ""


def is_beyond(values: np.ndarray) -> np.ndarray:
    return np.abs(values) == HIGH


def brought_in(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return values with LOW and HIGH put just beyond the range of the ``known`` readings."""
    if not (beyond := is_beyond(values)).any():
        return values
    measured = known[np.abs(known) < HIGH]
    low, high = (measured.min(), measured.max()) if len(measured) else (0.0, 0.0)
    margin = MARGIN * ((high - low) or abs(high) or 1)
    return np.where(beyond, np.where(values < 0, low - margin, high + margin), values)


def suspect_codes(values: np.ndarray, spaced: bool = False) -> dict[float, int]:
    """Return the counts of values that recur or look like codes, and stand apart from the rest.

    If the values may be ``spaced`` on purpose, as set points are, only a wide gap counts.
    """
    distinct, counts = np.unique(values[np.abs(values) < HIGH], return_counts=True)
    found: dict[float, int] = {}
    for order in (slice(None), slice(None, None, -1)):
        ordered, sizes = distinct[order], counts[order]
        for inner in range(1, min(OUTERMOST, len(ordered) - LEAST_OTHERS) + 1):
            rest = ordered[inner : max(inner + LEAST_OTHERS, len(ordered) - OUTERMOST)]
            gap = abs((ordered[inner - 1] - rest[0]) / (rest[-1] - rest[0]))
            for value, count in zip(ordered[:inner].tolist(), sizes.tolist(), strict=False):
                usual = bool(USUAL.fullmatch(f"{value:.12g}"))
                lone_sign = value * rest[0] < 0 < rest[0] * rest[-1]
                recurs = count >= 3 and (usual or value.is_integer()) and not spaced
                if (
                    (gap > FAR and (usual or count > 1))
                    or (recurs and gap > APART and len(rest) >= 2 * LEAST_OTHERS)
                    or (recurs and usual and lone_sign and gap > APART / 10)
                ):
                    found[value] = count
    return found


def check_codes(name: str, values: np.ndarray, spaced: bool, missing: list[str] | None) -> None:
    """Refuse a suspected code, unless the user has said that it is real, or that there are none."""
    real = [x.removeprefix(REAL) for x in missing or () if x.startswith(REAL)]
    for value, count in suspect_codes(values, spaced).items() if missing != [] else ():
        if (shown := exact(value)) not in real:
            code, kept = (",".join([*(missing or ()), x]) for x in (shown, REAL + shown))
            raise InputError(
                f'column "{name}" has {shown} in {counted(count, "row")}, far from its '
                f"other values; set {typed('data.missing', f'[{code}]')} if that means no value, "
                f"or else {typed('data.missing', f'[{kept}]')}"
            )
