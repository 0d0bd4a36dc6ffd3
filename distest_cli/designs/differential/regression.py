"""From the averages of the decoded levels to the estimate and its variance."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from distest_cli.designs.differential.decoder import COVARIATE_RATES
from distest_cli.models.memory import Estimates
from distest_cli.released.names import with_released_names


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


@with_released_names
@dataclass(frozen=True)
class Regression:
    """An estimate that is linear in the channels' averages, plus a correction near each RBF centre.

    ``centres`` [L, channels] are places of the average at ``rate``. ``weights`` [terms,
    coordinates] multiply the averages, the nearness to each RBF centre, and 1. ``loadings``
    multiply the covariates and 1, and give a variance that is at most ``ceiling``. An estimate
    is held within any ``bounds`` [2, coordinates]. The square of its excess joins its variance.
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
        bounded = mean if self.bounds is None else mean.clip(*self.bounds)
        return bounded, variance.clip(0, self.ceiling) + (mean - bounded) ** 2


def _product(terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.einsum("ij,kj", terms, np.ascontiguousarray(weights[: terms.shape[1]].T))
