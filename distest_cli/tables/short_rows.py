"""Tell a row that omits empty cells at its end from one that lacks cells further left."""

import math
from collections.abc import Callable, Sequence

import numpy as np

SAMPLE = 200  # full rows that show what each column holds
ODD = 3.5  # spreads from a column's middle beyond which a number is out of place
CONVINCING = 4.0  # log likelihood by which cells must fit better further right
WRONG_KIND = 50.0  # the cost of text among numbers, or the reverse
MOST_SHIFTS = 8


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
