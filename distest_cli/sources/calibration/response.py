"""Each sensor's smooth response to the true value, by which rows are moved to values not seen."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from distest_cli.sources.rows import Rows, folds_of
from distest_cli.sources.space import Space, points_of

MOST_ROWS = 3000  # fitted to
BUMPS = 60
LENGTHS = (0.25, 0.5, 1.0, 2.0)  # of a bump, in standard deviations of the true value
RIDGES = (1e-6, 1e-4, 1e-2)  # on the bumps, for each row
STRIDES = (0.7, 0.7, 0.7, 2.5)  # in widths
CROWD = 300  # rows that show where true values are dense
MOST_BOOST = 5  # times the usual weight, for a row far from all others


@dataclass(frozen=True)
class Augmentation:
    """How far rows are moved, in standard deviations of the true value.

    With ``evened``, more rows are drawn where true values are sparse at that width: where a
    calibration happened to linger says little about where the sensors will be used.

    A ``swapped`` share of the rows get another row's errors. A short log shows each true value in
    few of the conditions that it will be met in, and a design must not count on those.
    """

    width: float
    evened: float = 0.0
    swapped: float = 0.0


@dataclass(frozen=True)
class ResponseFit:
    """A plane plus Gaussian bumps at ``centres``, with one ``length`` and ``ridge`` for all."""

    scale: Space
    centres: np.ndarray
    length: float
    ridge: float

    @classmethod
    def validated(cls, rows: Rows, scale: Space) -> Self:
        """Return the form that best predicts each fold's readings from the other folds."""
        rows = rows.thinned(MOST_ROWS)
        points = points_of(scale, rows.truth)
        distinct, spread = np.unique(points, axis=0), float(np.sqrt(points.var(0).sum())) + 1e-9
        centres = np.random.default_rng(0).permutation(distinct)[:BUMPS]

        def misfit(form: Self) -> float:
            errors = [
                held.readings - form._features(held.truth) @ form._fit(fitting)
                for fitting, held in folds_of(rows)
            ]
            return float(np.log(np.nansum(np.abs(np.concatenate(errors)), 0) + 1e-300).sum())

        forms = itertools.product(LENGTHS, RIDGES)
        return min((cls(scale, centres, spread * a, b) for a, b in forms), key=misfit)

    def _features(self, truth: np.ndarray) -> np.ndarray:
        points = points_of(self.scale, truth)
        squares = cdist(points, self.centres, "sqeuclidean") / self.length**2
        return np.c_[np.exp(-0.5 * squares.clip(max=60)), points, np.ones(len(points))]

    def _fit(self, rows: Rows) -> np.ndarray:
        """Return weights [features, columns]; each column is fitted where it has readings."""
        features, present = self._features(rows.truth), np.isfinite(rows.readings)
        ridges = np.full(features.shape[1], 1e-10)
        ridges[: len(self.centres)] = self.ridge
        gram = features.T @ features + len(rows) * np.diag(ridges)
        centre = np.nansum(rows.readings, 0) / present.sum(0).clip(1)
        cross = features.T @ np.nan_to_num(rows.readings - centre)
        weights = np.linalg.solve(gram, cross)
        for column in np.flatnonzero(~present.all(0)):
            absent = features[~present[:, column]]
            weights[:, column] = np.linalg.solve(gram - absent.T @ absent, cross[:, column])
        weights[-1] += centre
        return weights

    def augmented(self, rows: Rows, augmentation: Augmentation, count: int) -> Rows:
        """Return ``count`` rows, each a row of ``rows`` moved to a true value near its own.

        A row's errors stay together, and so keep their correlations. Readings follow the responses.
        """
        rng, sample = np.random.default_rng(0), rows.thinned(max(count, MOST_ROWS))
        chances = np.ones(len(sample))
        if augmentation.evened:
            points = points_of(self.scale, sample.truth)
            squares = cdist(points, rng.permutation(points)[:CROWD], "sqeuclidean")
            squares /= augmentation.evened**2 * points.var(0).sum() + 1e-12
            density = np.exp(-0.5 * squares.clip(max=60)).mean(1)
            chances = 1 / density.clip(density.mean() / MOST_BOOST)
        places = (np.arange(count) + 0.5) / count * chances.sum()
        picked = sample[np.searchsorted(chances.cumsum(), places)]
        spread = self.scale.errors(sample.truth, rng.permutation(sample.truth)).std(0) / 2**0.5
        # A few rows go much further, so that no design can fail grossly just beyond the rest.
        steps = rng.standard_normal(picked.truth.shape).T * rng.choice(STRIDES, count)
        truth = picked.truth + augmentation.width * spread * steps.T
        weights = self._fit(rows.thinned(MOST_ROWS))
        errors = picked.readings - self._features(picked.truth) @ weights
        others = rng.permutation(errors)
        swapped = (rng.random((count, 1)) < augmentation.swapped) & ~np.isnan(errors + others)
        readings = self._features(truth) @ weights + np.where(swapped, others, errors)
        return Rows(truth, readings, picked.blocks)
