"""Detect a sensor that has failed, from how far it lies from what the others predict for it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import minimum_filter1d

from distest_cli.search.validation import FoldedSeries
from distest_cli.theory.loops.compiling import compiled

MOST_SENSORS = 64  # its work grows as their square, and among more, one sensor matters little
STATE_ROWS = 11
RIDGE = 1e-4  # on the covariance of standardised readings, for sensors that are all but the same
# A limit is so many times this quantile of the residuals, and at least so many of their standard
# deviations. Tighter limits find few more faults in real logs, and blame healthy sensors.
USUAL, MARGIN, LEAST_SIGMAS = 0.999, 1.25, 4.0
SMOOTHING = 0.2  # of the readings, so that one wild value is no fault
FOLLOWING = 0.03  # the smoothing factor of a residual's recent mean
STILL, MOVING = 0.02, 10  # a reading moves by so many standard deviations within so many steps
CLEARLY = 0.5  # of a squared limit: how much better one sensor must explain a fault than the next
# A suspect is trusted again once the running mean of its residual over its limit is small, and
# never while the residual is further than NEAR times its limit.
FORGIVING, AGREED, NEAR = 0.05, 0.4, 0.7
LEAST_WAIT, LONGEST_WAIT = 6, 30  # steps for which there must be a culprit, before it is blamed
SETTLING = 30  # steps after a start with wider limits, while the levels find the readings
JUMP = 3.0  # a reading jumps if it is this many limits from its smoothed value
STARTING = 120  # steps in which no one is blamed, since the centre may have joined in mid-stream
CONSTANTS = {name: value for name, value in dict(globals()).items() if name.isupper()}  # for the C


@dataclass(frozen=True)
class Monitor:
    """A test of each sensor against a linear prediction from the others.

    ``means`` [K] and the precision matrix ``links`` [K, K] are those of the decoded readings, on
    their standard scale. A sensor's residual is its reading less that prediction. The first row of
    ``limits`` [2, K] is for the residual itself, and 0 there leaves a sensor out, as for an angle.
    The second is for the residual less its recent mean, and shows a small jump. That mean is held
    while a reading does not move, so the second test also shows a sensor that sticks.

    ``influences`` [K] are how far the estimate moves with each reading. A sensor is absent after
    ``patience`` steps without a message.
    """

    means: np.ndarray
    links: np.ndarray
    limits: np.ndarray
    influences: np.ndarray
    patience: np.ndarray

    @classmethod
    def fitted(
        cls,
        values: np.ndarray,
        heard: np.ndarray,
        data: FoldedSeries,
        watched: np.ndarray,
        patience: int,
    ) -> Self:
        """Fit to the decoded ``values`` [steps, K] of the ``watched`` sensors.

        The limits come from residuals on rows that the prediction was not fitted to, and only from
        those that last long enough for a sensor to be blamed.
        """

        rows, monitors = values[data.known] * watched, []
        for fitting in data.fittings:
            part = rows[fitting] if fitting.any() else rows
            links = np.linalg.inv(np.cov(part.T, ddof=0) + RIDGE * np.eye(len(watched)))
            limits = np.outer([1e30, 1e30], watched)
            monitors.append(cls(part.mean(0), links, limits, 0.0 * watched, np.array([patience])))
        residuals = np.empty((len(rows), 2, len(watched)))
        for held, monitor in zip(data.folds, monitors, strict=False):
            found = monitor.run(None, data.series.resets, values, heard)[3]
            residuals[held] = found[data.known][held]
        lasting = minimum_filter1d(np.abs(residuals), max(wait_of(patience), 1), axis=0)
        usual = MARGIN * np.quantile(lasting, USUAL, axis=0)
        sigmas = np.sqrt(np.square(residuals).sum(0) / (residuals != 0).sum(0).clip(1))
        limits = np.maximum(usual, LEAST_SIGMAS * np.maximum(sigmas, RIDGE**0.5))
        return replace(monitors[-1], limits=watched * limits)

    def check(self, sensors: int) -> None:
        """Raise ValueError for other shapes, since a compiled loop checks no index."""
        shapes = [(sensors,), (sensors, sensors), (2, sensors), (sensors,), (1,)]
        if [part.shape for part in vars(self).values()] != shapes:
            raise ValueError("the monitor has other sensors")

    def run(
        self, state: np.ndarray | None, resets: np.ndarray, values: np.ndarray, heard: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Return the suspects [steps, K], each step's doubt and whether it lasts, and residuals.

        The doubt is the variance that a disagreement adds when no one sensor can be blamed. The
        residuals are [steps, 2, K], for the two tests.
        """

        state = np.zeros((STATE_ROWS, len(self.means))) if state is None else state
        parts = (self.links, self.limits, self.influences)
        return watch(state, resets, values - self.means, heard, parts, int(self.patience[0]))


@compiled
def wait_of(patience: int) -> int:
    """Return the steps to wait before blaming a sensor, in case its last value is merely old."""
    return min(patience // 4, LONGEST_WAIT)


@compiled
def _pull(links: np.ndarray, filled: np.ndarray, sensor: int) -> float:
    """Return how far a sensor's entry lies from what the other entries predict for it."""
    total = 0.0
    for other in range(len(filled)):
        total += links[sensor, other] * filled[other]
    return total / links[sensor, sensor]


@compiled
def _culprit(gaps: np.ndarray, limits: np.ndarray, links: np.ndarray, slack: float) -> int:
    """Return the sensor whose gap passes its limit and explains the others' clearly best, or -1."""
    worst, first, second = 0, 0.0, 0.0
    for one in range(len(gaps)):
        score = gaps[one] ** 2 * links[one, one]
        if score > first:
            worst, first, second = one, score, first
        elif score > second:
            second = score
    limit = (slack * limits[worst]) ** 2 * links[worst, worst]
    return worst if first > limit and first - second > CLEARLY * limit else -1


@compiled
def _outvoted(sensor: int, voted: np.ndarray) -> bool:
    """Say whether it and two others have been heard, so that no one's value is merely old."""
    return voted[sensor] > 0 and voted.sum() > 2


@compiled
def watch(
    state: np.ndarray,
    resets: np.ndarray,
    values: np.ndarray,
    heard: np.ndarray,
    parts: tuple[np.ndarray, np.ndarray, np.ndarray],
    patience: int,
) -> tuple[np.ndarray, ...]:
    """Return what ``Monitor.run`` does.

    For each sensor, the state has its smoothed reading; that reading or else its prediction; the
    steps until it is absent; its blame, which is 0 unless it is a suspect; its residual's recent
    mean; and where it last moved to, with the steps until it counts as still. Two rows count the
    steps since the start and since a sensor last came or went, and those for which there has been
    a culprit and a doubt. Then come who has been heard since the doubt began, and the steps until
    the start, or a jump that several sensors saw, has passed.
    """
    (links, limits, influences), sensors = parts, values.shape[1]
    smooth, filled, waiting, blame = state[0], state[1], state[2], state[3]
    usual, anchor, moving, counts, runs = state[4], state[5], state[6], state[7], state[8]
    voted, passing = state[9], state[10]
    suspects, gaps = np.zeros(values.shape, np.bool_), np.zeros((len(values), 2, sensors))
    doubts, lasting = np.zeros(len(values)), np.zeros(len(values))
    for step in range(len(values)):
        if resets[step]:
            state[:] = 0
            passing[0] = STARTING
        trusted, changed, jumps = 0, False, 0
        for one in range(sensors):
            was, arrived = waiting[one] > 0, heard[step, one] and limits[0, one] > 0
            waiting[one] = patience if arrived else max(waiting[one] - 1, 0)
            smooth[one] += (SMOOTHING if was else 1.0) * (values[step, one] - smooth[one])
            moving[one], voted[one] = max(moving[one] - 1, 0), voted[one] or arrived
            jumps += (
                waiting[one] > 0 and abs(values[step, one] - smooth[one]) > JUMP * limits[0, one]
            )
            changed |= was != (waiting[one] > 0)
            if abs(smooth[one] - anchor[one]) > STILL:
                anchor[one], moving[one] = smooth[one], MOVING
            if waiting[one] > 0 and blame[one] == 0:
                filled[one], trusted = smooth[one], trusted + 1
        passing[0] = max(passing[0] - 1, SETTLING * (jumps > 1))
        counts[0] = min(counts[0] + 1, SETTLING)
        counts[1] = 0 if changed else min(counts[1] + 1, SETTLING)
        slack = 1 + 3 * (1 - counts[0] / SETTLING)
        for one in range(sensors):
            if waiting[one] == 0 or blame[one] > 0:
                filled[one] -= _pull(links, filled, one)
        for one in range(sensors):
            if waiting[one] == 0:
                continue
            gap = smooth[one] - filled[one] + _pull(links, filled, one)
            if blame[one] > 0:
                size = abs(gap - usual[one]) / limits[1, one]
                near = abs(gap) / limits[0, one] / NEAR
                size = min(max(min(size, near) if moving[one] > 0 else size, AGREED * near), 2.0)
                blame[one] += FORGIVING * (size - blame[one])
                if blame[one] < AGREED:
                    blame[one], usual[one], counts[1] = 0.0, gap, 0
                continue
            # The other residuals jump whenever a sensor comes or goes.
            rate = 1.0 if counts[1] < SETTLING else FOLLOWING * (moving[one] > 0)
            usual[one] += rate * (gap - usual[one]) * (runs[0] == 0)
            gaps[step, 0, one], gaps[step, 1, one] = gap, gap - usual[one]
            for test in range(2):
                if abs(gaps[step, test, one]) > slack * limits[test, one]:
                    doubts[step] = max(doubts[step], (gaps[step, test, one] * influences[one]) ** 2)
        if doubts[step] > 0 and blame.any():
            # A fault that grows slowly may be blamed on a neighbour. By now it is clearer.
            whole, alone = np.where(waiting > 0, smooth, filled), np.zeros(sensors)
            for one in range(sensors):
                alone[one] = _pull(links, whole, one) * (waiting[one] > 0)
            worst = _culprit(alone, limits[0], links, slack)
            if worst >= 0 and blame[worst] == 0 and _outvoted(worst, voted) and not passing[0]:
                blame[:], trusted, counts[1] = 0.0, 0, 0
                blame[worst], usual[worst] = 1.0, 0.0
        worst = -1
        for test in range(2 * (trusted > 2)):
            if worst < 0:
                worst = _culprit(gaps[step, test], limits[test], links, slack)
        runs[0] = (runs[0] + 1) * (worst >= 0)
        outvoted = worst >= 0 and _outvoted(worst, voted * (blame == 0)) and not passing[0]
        if runs[0] > max(wait_of(patience), LEAST_WAIT) and outvoted:
            blame[worst], doubts[step], counts[1], runs[0] = 1.0, 0.0, 0, 0
        lasting[step] = runs[1] = (runs[1] + 1) * (doubts[step] > 0)
        if doubts[step] == 0:
            voted[:] = 0
        for one in range(sensors):
            suspects[step, one] = blame[one] > 0
    return suspects, doubts, lasting > 2 * LONGEST_WAIT, gaps
