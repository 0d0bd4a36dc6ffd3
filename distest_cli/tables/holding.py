"""Hold the values of a log that is written only when they change."""

import numpy as np


def held(
    times: np.ndarray, values: np.ndarray, starts: np.ndarray, step: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the bin, the value and the length of each stretch in which neither changes.

    A value holds to the end of the last bin, or until the next, which may be a missing one.

    >>> import numpy as np
    >>> from distest_cli.tables.holding import held
    >>> [x.tolist() for x in held(np.array([1, 5]), np.array([7.0, 8]), np.array([0, 4]), 4)]
    [[0, 1, 1], [7.0, 7.0, 8.0], [3.0, 1.0, 3.0]]
    """
    order = np.argsort(times, kind="stable")
    moments = np.union1d(times, starts)
    latest = np.searchsorted(times[order], moments, "right")
    values, lengths = (
        np.r_[np.nan, values[order]][latest],
        np.diff(moments, append=starts[-1] + step),
    )
    known = ~np.isnan(values)
    return starts.searchsorted(moments[known], "right") - 1, values[known], lengths[known] * 1.0
