"""Logs that are written only when a value changes: noticing one, and holding its values."""

import numpy as np

LEAST_ROWS = 20
REPEATS = 0.05  # the share of its rows that may repeat the last value, as after a restart
JITTER, FURTHER = 0.1, 1.2  # of a period, by which a frame may be late; and times the usual move
LONG, IDLE = 3, 0.1  # a long gap, in usual ones; and the share of the time that those must fill


def seems_on_change(times: np.ndarray, values: np.ndarray) -> bool:
    """Say whether values recur but never twice running, with long gaps between some."""
    order = np.argsort(times, kind="stable")
    gaps, values = np.diff(times[order]), values[order]
    if len(values) < LEAST_ROWS or (np.diff(values) == 0).mean() > REPEATS:
        return False
    long = gaps > LONG * np.median(gaps)
    if long.sum() < 3 or gaps[long].sum() <= IDLE * gaps.sum():
        return False
    # Frames that were lost leave gaps of whole periods, across which the value moves further.
    periods, moves = gaps / (np.median(gaps) or np.inf), np.abs(np.diff(values))
    whole = (np.abs(periods - periods.round()) < JITTER) & (periods > 0.5)
    if whole.mean() > 1 - REPEATS and np.nanmean(moves[long]) > FURTHER * np.nanmean(moves[~long]):
        return False
    return any(2 * len(np.unique(part)) <= len(part) for part in (values, values[:-1][long]))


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
