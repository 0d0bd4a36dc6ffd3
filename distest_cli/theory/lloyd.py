"""The Lloyd–Max quantizer: the partition with the least E[(X − E[X | part])²].

Its parts are runs of the sorted values, so dynamic programming finds the best one outright.
"""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2

from distest_cli.theory.edges import Edges

PLACES = 192  # by rank, and as many by value, at which a sample may be cut
CLUSTERED, SWEEPS = 3000, 6  # points and rounds of k-means


def best_runs(mass: np.ndarray, moment: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the most E[E[X | part]²] [rows], and the ends [rows, parts + 1] that give it.

    ``mass`` and ``moment`` [rows, places] are running totals of the weights, and of the weighted
    values, at each place where a run may end.
    """
    between, sums = (total[:, None] - total[..., None] for total in (mass, moment))
    gains = np.where(between > 1e-13, sums**2 / between.clip(1e-13), 0)
    gains[:, *np.tril_indices(mass.shape[1], -1)] = -np.inf
    best, starts = gains[:, 0], []
    for _ in range(parts - 1):
        totals = best[..., None] + gains
        starts.append(totals.argmax(1))
        best = np.take_along_axis(totals, starts[-1][:, None], 1)[:, 0]
    rows = np.arange(len(mass))
    ends = [np.full(len(mass), mass.shape[1] - 1)]
    for start in reversed(starts):
        ends.append(start[rows, ends[-1]])
    return best[:, -1], np.column_stack([0 * rows, *reversed(ends)])


def best_partition(values: np.ndarray, weights: np.ndarray, parts: int) -> tuple[float, np.ndarray]:
    """Return the most E[E[X | part]²] over all partitions of these values, and each one's part."""
    order = np.argsort(values)
    mass, moment = (np.r_[0, terms[order].cumsum()][None] for terms in (weights, weights * values))
    [best], [ends] = best_runs(mass, moment, parts)
    return float(best), np.searchsorted(ends[1:-1], order.argsort(), "right")


def lloyd_max(readings: np.ndarray, num_messages: int) -> np.ndarray:
    """Return ascending reconstruction points [messages]. The cuts lie midway between them.

    >>> lloyd_max(np.array([0.0, 2, 10, 12]), 2).tolist()
    [1.0, 11.0]
    """
    values = np.sort(readings[np.isfinite(readings)])
    marks = np.r_[values[:: -(-len(values) // PLACES)], np.linspace(values[0], values[-1], PLACES)]
    places = np.unique(np.r_[values.searchsorted(marks), len(values)])
    sums = np.r_[0, (values - values.mean()).cumsum()]
    ends = places[best_runs(places[None] * 1.0, sums[None, places], num_messages)[1][0]]
    sizes, firsts = np.diff(ends), values[ends[:-1].clip(max=len(values) - 1)]
    return np.where(sizes, values.mean() + np.diff(sums[ends]) / sizes.clip(1), firsts)


def lloyd_edges(readings: np.ndarray, num_messages: int) -> Edges:
    """Return that quantizer's cuts, which are fewer if the readings have few values."""
    points = lloyd_max(readings, num_messages)
    cuts = np.unique((points[1:] + points[:-1]) / 2)
    return Edges(cuts, np.arange(len(cuts) + 1))


def totals_by(index: np.ndarray, values: np.ndarray, size: int = 0) -> np.ndarray:
    """Return the sums [size, columns] of the rows of ``values`` that share an index."""
    return np.stack([np.bincount(index, column, size) for column in values.T]).T


def clusters(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return up to ``count`` centres by k-means, started as k-means++ is."""
    points = points[rng.permutation(len(points))[:CLUSTERED]]
    count = max(1, min(count, len(np.unique(points.round(9), axis=0))))
    with warnings.catch_warnings(action="ignore"):  # of a cluster that ends empty, and is dropped
        centres, cells = kmeans2(points, count, SWEEPS, minit="++", seed=rng)
    return centres[np.unique(cells)]
