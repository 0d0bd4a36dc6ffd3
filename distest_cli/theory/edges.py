"""A quantizer with no dither: a list of edges, with one message between neighbours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

CHUNK = 1 << 18  # centres × edges taken at once

BUCKETS = 32  # for each cut, so that few readings share a bucket with one


def cells_of(cuts: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """Return how many of the ascending cuts lie at or below each reading.

    Bisection is slow on readings in no order. So they are first dealt into even buckets, and only
    those that share theirs with a cut are bisected.
    """
    size = BUCKETS * len(cuts)
    if readings.size < size + 4096 or len(cuts) < 2 or not 1e-100 < np.ptp(cuts) < 1e100:
        return np.searchsorted(cuts, readings, "right")
    rate = size / np.ptp(cuts)

    def bucket(values: np.ndarray) -> np.ndarray:
        places = np.fmin(values, cuts[-1] + 2 / rate, dtype=float)  # NaN goes above every cut
        np.maximum(places, low := cuts[0] - 2 / rate, out=places)
        places -= low
        places *= rate
        return places.astype(np.intp)

    held = np.bincount(bucket(np.r_[cuts, np.inf]))
    held[-1] -= 1
    cells = np.where(held > 0, -1, held.cumsum()).take(bucket(readings))
    unsure = cells < 0
    cells[unsure] = np.searchsorted(cuts, readings[unsure], "right")
    return cells


@dataclass(frozen=True)
class Edges:
    """A deterministic quantizer.

    Ascending ``positions`` [E] and ``messages`` [E + 1]. An edge belongs to the cell above.

    >>> Edges(np.array([0.0, 1.0]), np.array([0, 1, 0]))(np.array([-1, 0, 2])).tolist()
    [0, 1, 0]
    """

    positions: np.ndarray
    messages: np.ndarray

    def __call__(self, readings: np.ndarray) -> np.ndarray:
        return self.messages.take(cells_of(self.positions, readings))

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Return these edges under a rising change of units."""
        return type(self)(function(self.positions), self.messages)

    def pruned(self, low: float, high: float, narrowest: float) -> Self:
        """Return the edges between ``low`` and ``high``, without cells under ``narrowest`` wide."""
        first, last = np.searchsorted(self.positions, [low, high])
        bounds = np.concatenate([[-np.inf], self.positions[first:last], [np.inf]])
        cells = np.flatnonzero(bounds[1:] - bounds[:-1] > narrowest)
        positions = (bounds[cells[:-1] + 1] + bounds[cells[1:]]) / 2
        messages = self.messages[first + cells]
        changes = messages[1:] != messages[:-1]
        return type(self)(positions[changes], messages[np.append(True, changes)])

    def without_empty_cells(self) -> Self:
        return self.pruned(-np.inf, np.inf, 0)

    def probs(
        self,
        centres: np.ndarray,
        num_messages: int,
        cdf: Callable[[np.ndarray], np.ndarray],
        reach: float,
    ) -> np.ndarray:
        """Return message probabilities [centres, messages] for readings of a centre plus an error.

        The error has the distribution function ``cdf`` and is taken to stay within ``reach``, so
        only the cells that near to a centre are visited.
        """
        first, last = (
            np.searchsorted(self.positions, centres + side * reach, "right") for side in (-1, 1)
        )
        window = np.arange((last - first).max() + 1)
        probs = np.empty((len(centres), num_messages))
        for start in range(0, len(centres), step := max(1, CHUNK // len(window))):
            rows = slice(start, start + step)
            cells = np.minimum(first[rows, None] + window, len(self.positions))
            ends = np.append(self.positions, np.inf)[cells[:, :-1]]
            mass = np.diff(cdf(ends - centres[rows, None]), prepend=0, append=1)
            slots = self.messages[cells] + num_messages * np.arange(len(cells))[:, None]
            totals = np.bincount(slots.ravel(), mass.ravel(), len(cells) * num_messages)
            probs[rows] = totals.reshape(-1, num_messages)
        return probs.clip(0, 1)
