"""Validation folds within the training rows, cut so that memorising does not pay."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distest_cli.sources.calibration.rows import Rows

FOLDS = 4
SET_POINTS = range(8, 41)  # with fewer, leaving one out tests only extrapolation
SAME_RUN = 0.1  # standard deviations within which neighbouring true values count as one run


def _run_middles(truth: np.ndarray) -> np.ndarray:
    """Return, for each row, the middle row of its run of near-equal true values."""
    scaled = truth / (SAME_RUN * truth.std(0) + 1e-300)
    rows = scaled.tolist()
    starts = [0]
    for index, row in enumerate(rows):
        if any(abs(a - b) > 1 for a, b in zip(row, rows[starts[-1]], strict=True)):
            starts.append(index)
    sizes = np.diff([*starts, len(rows)])
    return np.repeat(starts + sizes // 2, sizes)


def in_validation_blocks(rows: Rows) -> Rows:
    """Return the rows in blocks that share no set point and no run of near-equal rows.

    A design that only recognises the few true values of its table would otherwise pass.
    """
    truth = rows.truth.reshape(len(rows), -1)
    values, blocks = np.unique(truth, axis=0, return_inverse=True)
    if len(values) not in SET_POINTS or len(rows) < 4 * len(values):
        blocks = rows.blocks[_run_middles(truth)]
        if len(np.unique(blocks)) < SET_POINTS.start:
            blocks = rows.blocks
    return replace(rows, blocks=np.unique(blocks, return_inverse=True)[1].ravel())


def folds_of(rows: Rows) -> Iterator[tuple[Rows, Rows]]:
    """Yield the rows to fit and the rows to score, for each fold that has both."""
    for fold in range(FOLDS):
        inside = rows.blocks % FOLDS == fold
        if inside.any() and not inside.all():
            yield rows[~inside], rows[inside]
