"""Fit a regression's variance to its errors in validation, so that std holds whatever is lost."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from distest_cli.designs.differential.decoder import COVARIATE_RATES
from distest_cli.designs.differential.regression import Regression
from distest_cli.search.folded_series import COVERED, FoldedSeries
from distest_cli.search.selection import VARIANCE_MARGIN

REWEIGHTINGS = 6
COVERED_IN_A_FOLD = 0.94  # in the worst of them, since errors come in spells
MOST_FACTOR = 30  # on the loadings of losses; if more were needed, they would not be the cause

Arrays = list[np.ndarray]


def _loadings(covariates: Arrays, squares: Arrays, ceiling: float) -> np.ndarray:
    """Return loadings of at least 0 that make the covariates sum to the mean squared error.

    Each row counts by its own variance, as in a gamma regression.
    """
    terms, wanted = np.concatenate(covariates), np.concatenate(squares).clip(max=4 * ceiling)
    least = 0.05 * min(part.mean() for part in squares) + 1e-12 * ceiling
    variances, sizes = np.full(len(wanted), wanted.mean() + least), terms.max(0) + 1e-300
    for _ in range(REWEIGHTINGS):
        rows = np.c_[terms / sizes, wanted - least] / variances[:, None]
        reduced = np.asarray(np.linalg.qr(rows, "r"))
        loadings = nnls(reduced[:, :-1], reduced[:, -1], maxiter=100 * len(sizes))[0] / sizes
        loadings[-1] += least
        variances = np.sqrt(variances * (terms @ loadings))
    return loadings


def _needed(ratios: np.ndarray, folds: Arrays) -> float:
    """Return the factor on the variances that covers these squared errors over them."""
    tails = [np.quantile(ratios[held], COVERED_IN_A_FOLD) for held in folds if held.any()]
    return max(ratios.mean(), np.quantile(ratios, COVERED) / 4, max(tails) / 4, 1e-6)


def _covering(
    loadings: np.ndarray, covariates: Arrays, squares: Arrays, folds: Arrays
) -> np.ndarray:
    """Scale the loadings of lost messages to cover every run, and the others to the first."""
    kinds = len(loadings) // len(COVARIATE_RATES)  # of which all but the last are of losses
    lossy = np.r_[np.tile(np.arange(kinds) < kinds - 1, len(COVARIATE_RATES)), False]
    usual = loadings * ~lossy * _needed(squares[0] / (covariates[0] @ loadings), folds)
    factor = 1.0
    for part, errors in zip(covariates[1:], squares[1:], strict=True):
        sure, unsure = part @ usual, part @ (loadings * lossy)
        needed = np.quantile((errors / 4 - sure) / (unsure + 1e-3 * sure), COVERED)
        factor = max(factor, min(needed, MOST_FACTOR))
    return usual + factor * loadings * lossy


def with_variance(
    regression: Regression, covariates: Arrays, squares: Arrays, folds: Arrays, data: FoldedSeries
) -> Regression:
    """Take runs' covariates and squared errors [steps, coordinates].

    The first run lost nothing but the log's own gaps.
    """
    worst = np.max([each.mean(0) for each in squares], 0)
    ceiling = 2 * np.maximum(data.points.var(0), worst) + 1e-12
    covariates, columns = [np.c_[each, np.ones(len(each))] for each in covariates], []
    for index, most in enumerate(ceiling):
        own = [each[:, index] for each in squares]
        columns.append(_covering(_loadings(covariates, own, most), covariates, own, folds))
    margin = (
        VARIANCE_MARGIN if data.s.data.path else 1
    )  # a simulation's new paths are like its old ones
    return replace(regression, loadings=margin * np.column_stack(columns), ceiling=ceiling)
