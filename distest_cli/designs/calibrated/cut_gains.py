"""How much of the truth's variance a change to one sensor's cuts would explain, fusion refitted.

A sensor's readings are sorted into bins, and an index *assignment* gives each bin a message. Each
function here sums the rows once, and returns a function that scores many [assignments, bins].
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array

from distest_cli.theory.counts import distinct_rows
from distest_cli.theory.lloyd import totals_by

Gain = Callable[[np.ndarray], np.ndarray]

SHRINK = 3.0  # rows' worth of trust that a pattern's mean is that of the other sensors' pattern
RIDGE = 1.0  # rows


def pattern_gain(
    points: np.ndarray, others: np.ndarray, bins: np.ndarray, size: int, num_messages: int
) -> Gain:
    """Fusion is the mean of ``points`` [rows, coordinates] for each pattern of messages.

    ``others`` [rows, sensors - 1] are the other sensors' messages, and ``bins`` [rows, 1] this
    one's bins, of which there are ``size``.
    """
    codes = others @ num_messages ** np.arange(others.shape[1])
    seen = np.bincount(codes) > 0
    pattern, count = (seen.cumsum() - 1)[codes], int(seen.sum())
    sizes = np.bincount(pattern)
    residuals = points - (totals_by(pattern, points) / sizes[:, None])[pattern]
    explained = np.square(points).sum() - np.square(residuals).sum()
    values = np.c_[np.ones(len(points)), residuals]
    table = totals_by(pattern * size + bins[:, 0], values, count * size).T.reshape(-1, size)
    table = table.astype(np.float32)

    def gain(assignments: np.ndarray) -> np.ndarray:
        total = np.zeros(len(assignments))
        for message in range(num_messages):
            sums = table @ (assignments == message).T.astype(np.float32)
            sums = sums.reshape(-1, count, len(assignments))
            total += (np.square(sums[1:]).sum(0) / (sums[0] + SHRINK)).sum(0)
        return explained + total

    return gain


def shared_gain(
    points: np.ndarray, others: np.ndarray, bins: np.ndarray, size: int, num_messages: int
) -> Gain:
    """As ``pattern_gain``, for several sensors that share the assignment: a column of bins each."""
    places = num_messages ** np.arange(others.shape[1] + bins.shape[1])
    codes = others @ places[bins.shape[1] :]
    first, inverse = distinct_rows(np.c_[bins[:, ::-1], codes])
    values = totals_by(inverse, np.c_[np.ones(len(points)), points])
    patterns = num_messages * places[-1]

    def gain(assignments: np.ndarray) -> np.ndarray:
        count = len(assignments)
        index = codes[first, None] + patterns * np.arange(count)
        for place, column in zip(places, bins[first].T, strict=False):
            index += (place * assignments.T)[column]
        shape, starts = (count * patterns, len(first)), count * np.arange(len(first) + 1)
        sums = csc_array((np.ones(index.size), index.ravel(), starts), shape) @ values
        sums = sums.reshape(count, patterns, -1)
        shares = 1 / (sums[..., 0] + 0.1)
        parts = np.moveaxis(sums, 2, 0)[1:]
        return np.sum([np.einsum("ij,ij,ij->i", part, part, shares) for part in parts], 0)

    return gain


def linear_gain(
    points: np.ndarray,
    others: np.ndarray,
    bins: np.ndarray,
    size: int,
    num_messages: int,
    flips: np.ndarray | None = None,
) -> Gain:
    """Fusion is linear in the indicators of the messages. The arguments are ``pattern_gain``'s.

    ``flips`` is P(received | sent) for this sensor's messages, apart from any silence.
    """
    indicators = [others == message for message in range(1, num_messages)]
    values = np.concatenate([np.ones((len(bins), 1)), *indicators, points], 1, dtype=np.float32)
    width = values.shape[1] - points.shape[1]
    products = (values.T @ values).astype(float)
    members = csc_array(
        (np.ones(len(bins)), bins[:, 0], np.arange(len(bins) + 1)), (size, len(bins))
    )
    by_bin = (members @ values).T
    cross = np.c_[by_bin[:width], products[:width, width:]]
    shared = cross.T @ np.linalg.solve(products[:width, :width] + RIDGE * np.eye(width), cross)
    # What the bins hold, and what they tell of the truth, beyond what the other sensors do.
    gram = np.diag(by_bin[0]) - shared[:size, :size]
    told = by_bin[width:].T - shared[:size, size:]
    explained = np.trace(shared[size:, size:])

    arrivals = np.eye(num_messages + 1, num_messages)  # a last row for a silence that never came
    if flips is not None:
        arrivals[: len(flips), : len(flips)] = flips

    def gain(assignments: np.ndarray) -> np.ndarray:
        masks = np.ascontiguousarray(arrivals[:, 1:].take(assignments, 0).mT)
        inner = (masks.reshape(-1, size) @ gram).reshape(masks.shape) @ masks.mT
        if flips is not None:  # the indicators then vary within a bin too
            rows = masks * by_bin[0]
            inner += rows.sum(2)[..., None] * np.eye(num_messages - 1) - rows @ masks.mT
        sums = masks @ told
        solved = np.linalg.solve(inner + RIDGE * np.eye(num_messages - 1), sums)
        return explained + (sums * solved).sum((1, 2))

    return gain
