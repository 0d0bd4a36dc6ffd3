"""From the averages of the decoded levels to the estimate and its variance."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from distest_cli.designs.differential.decoder import COVARIATE_RATES
from distest_cli.models.ends import Estimates
from distest_cli.search.validation import FoldedSeries, Validated, select
from distest_cli.theory.lloyd import clusters

BEYOND = 0.25  # of the true values' range: how far past it a log that drifts may be followed
RIDGES = (1e-6, 1e-4, 1e-3, 1e-2, 0.1, 1.0)  # against a channel's variance, which is about 1
RBF_CENTRES, MOST_CHANNELS = 48, 32  # among more channels, no RBF centre is near a point
WIDTHS = (0.25, 1.0, 4.0)  # against the squared distance to a RBF centre's third nearest
FREEDOMS = (0.003, 0.1)  # of the ridge, that a RBF centre's weight feels
COMPLEXITY_PENALTY = 0.02  # the share of the MSE that RBF centres must save
TRIED_STEPS = 8000  # on which centres are compared


def nearness(channels: np.ndarray, centres: np.ndarray, width: float) -> np.ndarray:
    """Return [steps, centres]: Gaussian weights by distance, which sum to 1."""
    logs = cdist(channels, centres, "sqeuclidean")
    logs -= logs.min(1, keepdims=True, initial=math.inf)
    weights = np.exp(np.maximum(logs / -width, -40))
    return weights / weights.sum(1, keepdims=True)


@dataclass(frozen=True)
class Regression:
    """An estimate that is linear in the channels' averages, plus a correction near each RBF centre.

    ``centres`` [L, channels] are places of the average at ``rate``. ``weights`` [terms,
    coordinates] multiply the averages, the nearness to each RBF centre, and 1. ``loadings``
    multiply the covariates and 1, and give a variance that is at most ``ceiling``.

    With ``bounds`` [2, coordinates], an estimate may pass them only by a little, and the square of
    its excess joins its variance. The variance also rises to about the prior's once every sensor
    has long been silent. Runs of earlier formats have neither safeguard.
    """

    weights: np.ndarray
    centres: np.ndarray
    rate: np.ndarray
    width: np.ndarray
    loadings: np.ndarray
    ceiling: np.ndarray
    bounds: np.ndarray | None = None

    @property
    def groups(self) -> int:
        return (len(self.loadings) - 1) // len(COVARIATE_RATES) - 2

    def mean(self, past: np.ndarray) -> np.ndarray:
        # Unlike a matrix product, einsum sums a row in the same order however many rows there are.
        mean = self.weights[-1] + _product(past.reshape(len(past), -1), self.weights)
        if len(self.centres):
            near = nearness(past[:, self.rate.item()], self.centres, self.width.item())
            mean += _product(near, self.weights[past[0].size :])
        return mean

    def __call__(self, past: np.ndarray, covariates: np.ndarray) -> Estimates:
        variance, mean = self.loadings[-1] + _product(covariates, self.loadings), self.mean(past)
        if self.bounds is None:
            return mean, variance.clip(0, self.ceiling)
        drift, silent = covariates[:, : self.groups].min(1), covariates[:, self.groups]
        least = np.outer(drift * silent, self.ceiling / 2)
        excess = mean - mean.clip(*self.bounds)
        return self.bounded(mean), variance.clip(least, self.ceiling) + excess**2

    def bounded(self, mean: np.ndarray) -> np.ndarray:
        assert self.bounds is not None
        (low, high), margin = self.bounds, BEYOND * np.ptp(self.bounds, axis=0)
        return mean.clip(low - margin, high + margin)


def _product(terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.einsum("ij,kj", terms, np.ascontiguousarray(weights[: terms.shape[1]].T))


@dataclass(frozen=True)
class Fitted:
    """A regression, the weights that each fold's rows gave, and the MSE that those had."""

    regression: Regression
    folds: list[np.ndarray]
    mse: float

    def validated(self, past: np.ndarray, folds: list[np.ndarray]) -> np.ndarray:
        """Return each step's estimate by the weights that never saw its true value."""
        means = np.empty((len(past), self.regression.weights.shape[1]))
        for held, weights in zip(folds, self.folds, strict=True):
            if held.any():
                means[held] = replace(self.regression, weights=weights).mean(past[held])
        return means


def _ridge(
    terms: np.ndarray, points: np.ndarray, folds: list[np.ndarray], penalties: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the least validated MSE of any row of ``penalties``, and the weights for that row.

    The weights are [1 + folds, terms + 1, coordinates]: for all the rows, and without each fold's.
    """
    size, table = terms.shape[1] + 1, np.c_[terms, np.ones(len(terms)), points]
    grams = np.array([(part := table[held]).T @ part for held in folds]) / len(table)
    fitting = grams.sum(0) - np.r_[np.zeros_like(grams[:1]), grams]
    tried = []
    for penalty in penalties:
        matrices = fitting[:, :size, :size] + np.diag(np.r_[penalty, 1e-12])
        weights = np.linalg.solve(matrices, fitting[:, :size, size:])
        lacking = -np.broadcast_to(np.eye(points.shape[1]), (len(folds), *[points.shape[1]] * 2))
        misses = np.concatenate([weights[1:], lacking], 1)
        tried.append((float((misses * (grams @ misses)).sum()), weights))
    return min(tried, key=lambda each: each[0])


def _fit(
    shape: Regression, past: np.ndarray, points: np.ndarray, folds: list[np.ndarray]
) -> Fitted:
    """Fit the weights of a regression that has its centres, if any."""
    terms, count = past.reshape(len(past), -1), len(shape.centres)
    shares = [np.r_[np.ones(terms.shape[1]), [x] * count] for x in FREEDOMS[: 1 + bool(count)]]
    if count:
        near = nearness(past[:, shape.rate.item()], shape.centres, shape.width.item())
        terms = np.c_[terms, near]
    penalties = np.array([ridge * each for ridge in RIDGES for each in shares])
    mse, weights = _ridge(terms, points, folds, penalties)
    return Fitted(replace(shape, weights=weights[0]), list(weights[1:]), mse)


def linear(past: np.ndarray, data: FoldedSeries) -> Fitted:
    """``past`` [known steps, rates, channels] are the averages of the channels."""
    empty, one = np.empty((0, past.shape[2])), np.ones(1)
    shape = Regression(empty, empty, np.zeros(1, int), one, empty, one)
    return _fit(shape, past, data.points, data.folds)


def curved(past: np.ndarray, data: FoldedSeries) -> Fitted:
    """Return the regression with the centres that validate best, or none if they gain nothing."""
    plain, rng = linear(past, data), data.stream("centres")
    if past.shape[2] > MOST_CHANNELS:
        return plain
    shapes = [plain.regression]
    for rate in range(past.shape[1]):
        centres = clusters(past[:, rate], min(RBF_CENTRES, len(past) // 4), rng)
        if len(centres) > 3:
            near = np.median(np.sort(cdist(centres, centres, "sqeuclidean"))[:, 3:4], 0)
            placed = replace(plain.regression, centres=centres, rate=np.array([rate]))
            shapes += [replace(placed, width=width * near) for width in WIDTHS]
    some = rng.permutation(len(past))[:TRIED_STEPS]
    sample = past[some], data.points[some], [held[some] for held in data.folds]
    best = select(
        Validated(shape, _fit(shape, *sample).mse, COMPLEXITY_PENALTY if len(shape.centres) else 0)
        for shape in shapes
    ).model
    return _fit(best, past, data.points, data.folds) if len(best.centres) else plain
