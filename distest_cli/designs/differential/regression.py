"""From the averages of the decoded levels to the estimate and its variance."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from distest_cli.designs.differential.decoder import COVARIATE_RATES
from distest_cli.models.memory import Estimates

BEYOND = 0.25  # of the true values' range: how far past it a log that drifts may be followed


def nearness(channels: np.ndarray, centres: np.ndarray, width: float) -> np.ndarray:
    """Return [steps, centres]: Gaussian weights by distance, which sum to 1.

    >>> import numpy as np
    >>> from distest_cli.designs.differential.regression import nearness
    >>> nearness(np.zeros((1, 1)), np.array([[-1.0], [1.0]]), 1.0).tolist()
    [[0.5, 0.5]]
    """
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
