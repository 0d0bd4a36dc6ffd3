"""Detect a sensor that has failed, from how far it lies from what the others predict for it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import minimum_filter1d

from distest_cli.search.folded_series import FoldedSeries

MOST_SENSORS = 64  # its work grows as their square, and among more, one sensor matters little
STATE_ROWS = 11
RIDGE = 1e-4  # on the covariance of standardised readings, for sensors that are all but the same
# A limit is so many times this quantile of the residuals, and at least so many of their standard
# deviations. Tighter limits find few more faults in real logs, and blame healthy sensors.
USUAL, MARGIN, LEAST_SIGMAS = 0.999, 1.25, 4.0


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
        from distest_cli.designs.differential.monitoring_loops import wait_of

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
        from distest_cli.designs.differential.monitoring_loops import watch

        state = np.zeros((STATE_ROWS, len(self.means))) if state is None else state
        parts = (self.links, self.limits, self.influences)
        return watch(state, resets, values - self.means, heard, parts, int(self.patience[0]))
