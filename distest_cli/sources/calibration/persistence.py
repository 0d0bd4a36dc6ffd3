"""Whether a table's rows are a time series."""

import numpy as np

from distest_cli.sources.calibration.rows import Rows
from distest_cli.sources.space import Space, points_of


def persistence(rows: Rows, scale: Space) -> float:
    """Return the correlation of each row's true value with the next row's."""
    points = points_of(scale, rows.truth)
    points = points - points.mean(0)
    return float((points[1:] * points[:-1]).sum() / (np.square(points).sum() + 1e-300))


def is_sorted(rows: Rows) -> bool:
    """Say whether the rows are in the order of a true value, which would look like a slow one."""
    steps = np.diff(rows.truth.reshape(len(rows), -1), axis=0)
    return bool(((steps >= 0).all(0) | (steps <= 0).all(0)).any())
