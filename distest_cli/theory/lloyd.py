"""The Lloyd–Max quantizer of a sample: the one with the least error in the reading itself."""

import numpy as np

from distest_cli.theory.edges import Edges

MOST_STEPS = 500


def lloyd_max(readings: np.ndarray, num_messages: int) -> np.ndarray:
    """Return ascending reconstruction points [messages]. The cuts lie midway between them.

    >>> import numpy as np
    >>> from distest_cli.theory.lloyd import lloyd_max
    >>> lloyd_max(np.array([0.0, 2, 10, 12]), 2).tolist()
    [1.0, 11.0]
    """
    values = np.sort(readings[np.isfinite(readings)])
    centre, shares = values.mean(), (np.arange(num_messages) + 0.5) / num_messages
    sums = np.r_[0, (values - centre).cumsum()]
    fixed_points = []
    for points in (np.quantile(values, shares), centre + values.std() * 3 * (shares - 0.5)):
        for _ in range(MOST_STEPS):
            cuts = np.searchsorted(values, (points[1:] + points[:-1]) / 2, "right")
            ends = np.concatenate([[0], cuts, [len(values)]])
            sizes, before = np.diff(ends), points
            points = np.sort(np.where(sizes, centre + np.diff(sums[ends]) / sizes.clip(1), points))
            if np.array_equal(points, before):
                break
        fixed_points.append((sizes @ (points - centre) ** 2, points))
    return max(fixed_points, key=lambda pair: pair[0])[1]  # the most variance explained


def lloyd_edges(readings: np.ndarray, num_messages: int) -> Edges:
    """Return that quantizer's cuts, which are fewer if the readings have few values.

    >>> import numpy as np
    >>> from distest_cli.theory.lloyd import lloyd_edges
    >>> lloyd_edges(np.array([0.0, 2, 10, 12]), 2).positions.tolist()
    [6.0]
    """
    points = lloyd_max(readings, num_messages)
    cuts = np.unique((points[1:] + points[:-1]) / 2)
    return Edges(cuts, np.arange(len(cuts) + 1))
