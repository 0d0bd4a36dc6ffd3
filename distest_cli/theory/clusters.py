"""Sums over groups of rows, and k-means."""

import math

import numpy as np
from scipy.spatial.distance import cdist

CLUSTERED, SWEEPS = 3000, 6  # points and rounds of k-means


def totals_by(index: np.ndarray, values: np.ndarray, size: int = 0) -> np.ndarray:
    """Return the sums [size, columns] of the rows of ``values`` that share an index.

    >>> import numpy as np
    >>> from distest_cli.theory.clusters import totals_by
    >>> totals_by(np.array([0, 1, 0]), np.array([[1.0], [2], [3]])).tolist()
    [[4.0], [2.0]]
    """
    return np.stack([np.bincount(index, column, size) for column in values.T]).T


def clusters(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return up to ``count`` centres by k-means, started as k-means++ is.

    >>> import numpy as np
    >>> from distest_cli.theory.clusters import clusters
    >>> sorted(clusters(np.array([[0.0], [2], [99]]), 2, np.random.default_rng(0))[:, 0].tolist())
    [1.0, 99.0]
    """
    points = points[rng.permutation(len(points))[:CLUSTERED]]
    centres, squares = [points[0]], np.full(len(points), math.inf)
    for _ in range(count - 1):
        squares = np.minimum(squares, np.square(points - centres[-1]).sum(1))
        if squares.sum() > 1e-20:
            centres.append(points[rng.choice(len(points), p=squares / squares.sum())])
    means = np.array(centres)
    for _ in range(SWEEPS):
        cells = np.unique(cdist(points, means).argmin(1), return_inverse=True)[1]
        means = totals_by(cells, points) / np.bincount(cells)[:, None]
    return means
