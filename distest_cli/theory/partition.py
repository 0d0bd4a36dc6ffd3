"""The Lloyd–Max problem, solved exactly: the best parts are runs of the sorted values."""

import numpy as np


def best_runs(mass: np.ndarray, moment: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the most E[E[value | part]²] [rows], and the ends [rows, parts + 1] that give it.

    ``mass`` and ``moment`` [rows, places] are running totals of the weights, and of the weighted
    values, at each place where a run may end.

    >>> import numpy as np
    >>> from distest_cli.theory.partition import best_runs
    >>> best_runs(np.array([[0.0, 1, 2, 3]]), np.array([[0.0, 0, 1, 10]]), 2)[1].tolist()
    [[0, 2, 3]]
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
    """Return the most E[E[value | part]²] over all partitions of these values, and each one's part.

    >>> import numpy as np
    >>> from distest_cli.theory.partition import best_partition
    >>> best_partition(np.array([3.0, -1, 1, -3]), np.full(4, 0.25), 2)
    (4.0, array([1, 0, 1, 0]))
    """
    order = np.argsort(values)
    mass, moment = (np.r_[0, terms[order].cumsum()][None] for terms in (weights, weights * values))
    [best], [ends] = best_runs(mass, moment, parts)
    return float(best), np.searchsorted(ends[1:-1], order.argsort(), "right")
