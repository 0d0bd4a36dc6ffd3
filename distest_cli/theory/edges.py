"""A quantizer with no dither: a list of edges, with one message between neighbours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

CHUNK = 1 << 18  # centres × edges taken at once


@dataclass(frozen=True)
class Edges:
    """Ascending ``positions`` [E] and ``messages`` [E + 1]. An edge belongs to the cell above."""

    positions: np.ndarray
    messages: np.ndarray

    def __call__(self, readings: np.ndarray) -> np.ndarray:
        return self.messages[np.searchsorted(self.positions, readings, "right")]

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Return these edges under a rising change of units."""
        return type(self)(function(self.positions), self.messages)

    def pruned(self, low: float, high: float, narrowest: float) -> Self:
        """Return the edges between ``low`` and ``high``, without cells under ``narrowest`` wide."""
        first, last = np.searchsorted(self.positions, [low, high])
        bounds = np.r_[-np.inf, self.positions[first:last], np.inf]
        cells = np.flatnonzero(np.diff(bounds) > narrowest)
        positions = (bounds[cells[:-1] + 1] + bounds[cells[1:]]) / 2
        messages = self.messages[first + cells]
        changes = np.diff(messages) != 0
        return type(self)(positions[changes], messages[np.r_[True, changes]])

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
