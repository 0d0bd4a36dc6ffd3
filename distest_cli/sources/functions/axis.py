"""An axis for one kind's readings, in any units, on which its noise is about 1 wide everywhere."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

REPEATED = 3  # times that a value must be drawn to count as one that has a chance of its own
MOST_ATOMS = 4096
RANKS = np.r_[np.linspace(0, 1, 129), special.ndtr(np.linspace(-4, 4, 33))]  # that get bounds
BANDS = 24  # of readings, in each of which the noise is measured
GAP_QUANTILE, GAP_SIGMAS = 0.7, 1.466  # of the gap between two readings, were the noise Gaussian
LONGEST = 600.0  # the axis of a sensor with next to no noise, which then goes by rank
WIDEST = 8.0  # of one interval, so that an outlier takes up little of the axis
VOID, MOST_VOIDS = 20.0, 16  # a gap this many times as wide as 8 values beside it is empty


def _noise(pairs: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """Return the standard deviation at each of ``readings``, from pairs [2, n] at equal θ."""
    middles, gaps = pairs.mean(0), np.abs(pairs[0] - pairs[1])
    bands = middles.argsort()[: len(middles) // BANDS * BANDS].reshape(BANDS, -1)
    low, centres, high = np.quantile(middles[bands], [0.25, 0.5, 0.75], axis=1)
    sigmas = np.quantile(gaps[bands], GAP_QUANTILE, axis=1) / GAP_SIGMAS
    sigmas = np.maximum(sigmas, 2 * (high - low) * BANDS / LONGEST)
    if not (seen := sigmas > 0).any():
        return np.full(len(readings), 1e-200)
    return np.exp(np.interp(readings, centres[seen], np.log(sigmas[seen])))


def _voids(values: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """Return both ends of the widest stretches in which no reading falls."""
    padded = np.pad(values, 8, "edge")
    below, above = (values - padded[:-16])[:-1], (padded[16:] - values)[1:]
    gaps, ends = np.diff(values), []
    for span, side, inner in ((below, 1, slice(-1)), (above, -1, slice(1, None))):
        ratios = gaps / np.where((span > 0) & ~atoms[inner], span, np.inf)
        widest = ratios.argsort()[-MOST_VOIDS:]
        widest = widest[ratios[widest] > VOID]
        ends.append(values[inner][widest] + side * span[widest] / 2)
    return np.concatenate(ends)


@dataclass(frozen=True)
class NoiseAxis:
    """An axis in units of the noise.

    Ascending ``bounds`` [I + 1] in the user's units, and their ``places`` on the axis. ``atoms``
    [I] holds, for an interval, the one value that readings take in it, or else NaN. Whole numbers
    and saturation make such values. Each is spread over its interval of the axis.
    """

    bounds: np.ndarray
    places: np.ndarray
    atoms: np.ndarray

    @classmethod
    def of(cls, pairs: np.ndarray) -> Self:
        """Return the axis for pairs of readings [2, n], each pair made at one θ."""
        values, counts = np.unique(pairs, return_counts=True)
        if len(values) == 1:
            return cls(values + max(abs(values[0]), 1) * np.array([-1, 1]), np.arange(2.0), values)
        atoms = counts >= REPEATED
        atoms |= counts[atoms].sum() > 0.99 * pairs.size  # then the rare values are such too
        atoms[counts.argsort(stable=True)[:-MOST_ATOMS]] = False
        kept, shares = atoms[1:] | atoms[:-1], counts.cumsum() / pairs.size
        kept[np.searchsorted(shares, RANKS).clip(max=len(kept) - 1)] = True
        ends = values[[0, -1]] + (values[[0, -1]] - values[[1, -2]]) / 2
        middles = (values[1:] + values[:-1])[kept] / 2
        bounds = np.unique(np.r_[ends, middles, _voids(values, atoms)])
        interval = (np.searchsorted(bounds, values, "right") - 1).clip(0, len(bounds) - 2)
        single, anchors = np.full(len(bounds) - 1, np.nan), (bounds[1:] + bounds[:-1]) / 2
        single[interval[atoms]] = anchors[interval[atoms]] = values[atoms]
        mass = np.bincount(interval, counts, len(single)) / pairs.size
        widths = np.clip(np.diff(bounds) / _noise(pairs, anchors), 2 * mass + 1e-6, WIDEST)
        return cls(bounds, np.r_[0, widths.cumsum()], single)

    @property
    def length(self) -> float:
        return float(self.places[-1])

    def _interval(self, ends: np.ndarray, values: np.ndarray) -> np.ndarray:
        return (np.searchsorted(ends, values, "right") - 1).clip(0, len(self.atoms) - 1)

    def place(self, edges: np.ndarray) -> np.ndarray:
        """Return where edges lie on the axis. An atom is wholly above an edge, or wholly below."""
        interval = self._interval(self.bounds, edges)
        atoms = self.atoms[interval]
        beside = self.places[interval + (edges > atoms)]
        return np.where(np.isnan(atoms), np.interp(edges, self.bounds, self.places), beside)

    def reading(self, places: np.ndarray) -> np.ndarray:
        return np.interp(places, self.places, self.bounds)

    def edge(self, places: np.ndarray) -> np.ndarray:
        """Return the edges at these places; one inside an atom goes to its nearer side."""
        interval = self._interval(self.places, places)
        upper = places > (self.places[interval] + self.places[interval + 1]) / 2
        beside = self.bounds[interval + upper]
        return np.where(np.isnan(self.atoms[interval]), self.reading(places), beside)

    def cuts(self, cells: int) -> np.ndarray:
        """Return the edges between about so many even cells. A wide atom gets a cell to itself."""
        wide = np.flatnonzero(
            np.isfinite(self.atoms) & (np.diff(self.places) * cells > self.length / 2)
        )
        even = self.edge(np.linspace(0, self.length, cells + 1))
        cuts = np.unique(np.r_[even, self.bounds[wide], self.bounds[wide + 1]])
        return cuts[(cuts > self.bounds[0]) & (cuts < self.bounds[-1])]
