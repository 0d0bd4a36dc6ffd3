"""Fit a readout to the true values by ridge regression, and its variance to the errors."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from distest_cli.models.readout import SIGN_RATES, Readout, nearness
from distest_cli.training.memory.trial import COVERED, Trial, clusters

RIDGES = (1e-6, 1e-4, 1e-3, 1e-2, 0.1, 1.0)  # against a channel's variance, which is about 1
LANDMARKS, MOST_CHANNELS = 48, 32  # among more channels, no landmark is near a point
WIDTHS = (0.25, 1.0, 4.0)  # against the squared distance to a landmark's third nearest
FREEDOMS = (0.003, 0.1)  # of the ridge, that a landmark's weight feels
PRICE = 1.02  # on the MSE with landmarks
TRIED_STEPS = 8000  # on which landmarks are compared, and variances fitted
REWEIGHTINGS = 6
MOST_FACTOR = 30  # on the risks of losses; if more were needed, they would not be the cause


@dataclass(frozen=True)
class Fitted:
    """A readout, the weights that each fold's rows gave, and the MSE that those had."""

    readout: Readout
    folds: list[np.ndarray]
    mse: float

    def validated(self, past: np.ndarray, folds: list[np.ndarray]) -> np.ndarray:
        """Return each step's estimate by the weights that never saw its true value."""
        means = np.empty((len(past), self.readout.weights.shape[1]))
        for held, weights in zip(folds, self.folds, strict=True):
            if held.any():
                means[held] = replace(self.readout, weights=weights).mean(past[held])
        return means


def _ridge(
    terms: np.ndarray, points: np.ndarray, folds: list[np.ndarray], penalties: np.ndarray
) -> tuple[float, int, np.ndarray]:
    """Return the least validated MSE, its row of ``penalties``, and the weights for that row.

    The weights are [1 + folds, terms + 1, coordinates]: for all the rows, and without each fold's.
    """
    size, table = terms.shape[1] + 1, np.c_[terms, np.ones(len(terms)), points]
    grams = np.array([(part := table[held]).T @ part for held in folds]) / len(table)
    fitting = grams.sum(0) - np.r_[np.zeros_like(grams[:1]), grams]
    tried = []
    for row, penalty in enumerate(penalties):
        matrices = fitting[:, :size, :size] + np.diag(np.r_[penalty, 1e-12])
        weights = np.linalg.solve(matrices, fitting[:, :size, size:])
        lacking = -np.broadcast_to(np.eye(points.shape[1]), (len(folds), *[points.shape[1]] * 2))
        misses = np.concatenate([weights[1:], lacking], 1)
        tried.append((float((misses * (grams @ misses)).sum()), row, weights))
    return min(tried, key=lambda each: each[0])


def _fit(shape: Readout, past: np.ndarray, points: np.ndarray, folds: list[np.ndarray]) -> Fitted:
    """Fit the weights of a readout that has its landmarks, if any."""
    terms, count = past.reshape(len(past), -1), len(shape.landmarks)
    shares = [np.r_[np.ones(terms.shape[1]), [x] * count] for x in FREEDOMS[: 1 + bool(count)]]
    if count:
        near = nearness(past[:, shape.rate.item()], shape.landmarks, shape.width.item())
        terms = np.c_[terms, near]
    penalties = np.array([ridge * each for ridge in RIDGES for each in shares])
    mse, _, weights = _ridge(terms, points, folds, penalties)
    return Fitted(replace(shape, weights=weights[0]), list(weights[1:]), mse)


def linear(past: np.ndarray, trial: Trial) -> Fitted:
    """``past`` [known steps, rates, channels] are the averages of the channels."""
    empty, one = np.empty((0, past.shape[2])), np.ones(1)
    shape = Readout(empty, empty, np.zeros(1, int), one, empty, one)
    return _fit(shape, past, trial.points, trial.folds)


def curved(past: np.ndarray, trial: Trial) -> Fitted:
    """Return the readout with the landmarks that validate best, or none if they gain nothing."""
    plain, rng = linear(past, trial), trial.stream("landmarks")
    if past.shape[2] > MOST_CHANNELS:
        return plain
    shapes = [plain.readout]
    for rate in range(past.shape[1]):
        marks = clusters(past[:, rate], min(LANDMARKS, len(past) // 4), rng)
        if len(marks) > 3:
            near = np.median(np.sort(cdist(marks, marks, "sqeuclidean"))[:, 3:4], 0)
            placed = replace(plain.readout, landmarks=marks, rate=np.array([rate]))
            shapes += [replace(placed, width=width * near) for width in WIDTHS]
    some = rng.permutation(len(past))[:TRIED_STEPS]
    sample = past[some], trial.points[some], [held[some] for held in trial.folds]
    prices = itertools.chain([1], itertools.repeat(PRICE))
    scores = [
        _fit(shape, *sample).mse * price for shape, price in zip(shapes, prices, strict=False)
    ]
    best = int(np.argmin(scores))
    return _fit(shapes[best], past, trial.points, trial.folds) if best else plain


def _risks(signs: list[np.ndarray], squares: list[np.ndarray], ceiling: float) -> np.ndarray:
    """Return weights of at least 0 that make the signs sum to the mean of the squared errors.

    Each row counts by its own variance, as in a gamma regression.
    """
    terms, wanted = np.concatenate(signs), np.concatenate(squares).clip(max=4 * ceiling)
    least = 0.05 * min(part.mean() for part in squares) + 1e-12 * ceiling
    variances, sizes = np.full(len(wanted), wanted.mean() + least), terms.max(0) + 1e-300
    for _ in range(REWEIGHTINGS):
        rows = np.c_[terms / sizes, wanted - least] / variances[:, None]
        reduced = np.asarray(np.linalg.qr(rows, "r"))
        risks = nnls(reduced[:, :-1], reduced[:, -1], maxiter=100 * len(sizes))[0] / sizes
        risks[-1] += least
        variances = np.sqrt(variances * (terms @ risks))
    return risks


def _covering(
    risks: np.ndarray, lossy: np.ndarray, signs: list[np.ndarray], squares: list[np.ndarray]
) -> np.ndarray:
    """Scale the risks that are not ``lossy`` to the first run, and then those that are to all."""
    ratios = squares[0] / (signs[0] @ risks)
    risks = np.where(lossy, 1, max(ratios.mean(), np.quantile(ratios, COVERED) / 4, 1e-6)) * risks
    factor = 1.0
    for part, errors in zip(signs[1:], squares[1:], strict=True):
        sure, unsure = part @ (risks * ~lossy), part @ (risks * lossy)
        needed = np.quantile((errors / 4 - sure) / (unsure + 1e-3 * sure), COVERED)
        factor = max(factor, min(needed, MOST_FACTOR))
    return np.where(lossy, factor, 1) * risks


def with_variance(
    fitted: Fitted, runs: list[tuple[np.ndarray, np.ndarray]], trial: Trial
) -> Readout:
    """Return the readout whose variance covers its errors in each run, however many were lost.

    A run is the signs of trouble and the squared errors [steps, coordinates] of validation. The
    first run has no losses.
    """
    worst = np.max([squares.mean(0) for _, squares in runs], 0)
    ceiling = 2 * np.maximum(trial.points.var(0), worst) + 1e-12
    signs = [np.c_[each, np.ones(len(each))] for each, _ in runs]
    kinds = runs[0][0].shape[1] // len(SIGN_RATES)  # all signs but the last are of lost messages
    lossy = np.r_[np.tile(np.arange(kinds) < kinds - 1, len(SIGN_RATES)), False]
    risks = []
    for index, most in enumerate(ceiling):
        squares = [each[:, index] for _, each in runs]
        risks.append(_covering(_risks(signs, squares, most), lossy, signs, squares))
    return replace(fitted.readout, risks=np.column_stack(risks), ceiling=ceiling)
