"""Estimates from a posterior other than its mean: maximum likelihood, its mode and its median."""

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor_like

TIE = 1e-9  # relative gap between two likelihoods that is only rounding
RAGGED = 6  # times its peak that a density rises and falls in all; one with a single peak has 2
WINDOW = 0.2  # standard deviations on each side, over which a histogram is averaged


def mode(values: Tensor, weights: Tensor) -> Tensor:
    """Return the value [rows, coordinates] with the most weight; of several, the most central.

    ``values`` is [N, coordinates], and ``weights`` is [rows, N].
    """
    top, best = weights.max(1)
    tied = weights >= (1 - TIE) * top[:, None]
    rows = (tied.sum(1) > 1).nonzero()[:, 0]
    tied = tied[rows].to(values)
    centres = tied @ values / tied.sum(1, keepdim=True)
    distances = (centres[:, None] - values).square().sum(2)
    best[rows] = distances.masked_fill(tied == 0, torch.inf).argmin(1)
    return values[best]


def median(values: Tensor, weights: Tensor) -> Tensor:
    """Return the median [rows] of rising values [N], each the centre of a cell."""
    below = (weights.cumsum(1) - weights / 2) / weights.sum(1, keepdim=True)
    above = (below < 0.5).sum(1, keepdim=True)
    pair = torch.cat([above - 1, above], 1).clamp(0, len(values) - 1)
    (low, high), (left, right) = below.gather(1, pair).T, values[pair].T
    return torch.lerp(left, right, ((0.5 - low) / (high - low).clamp_min(TIE)).clamp(0, 1))


def _density(values: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Return the density of a prior that has these masses at these rising values.

    A histogram of samples is smoothed. Its chance peaks would otherwise attract the mode.
    """
    density = masses / np.gradient(values)
    if np.abs(np.diff(density)).sum() <= RAGGED * density.max():
        return density
    window = WINDOW * np.sqrt(np.cov(values, aweights=masses, ddof=0))
    reach = np.minimum(values - values[0], values[-1] - values).clip(window / 2, window)
    low, high = (values + reach * np.array([[-1], [1]])).clip(values[0], values[-1])
    below = masses.cumsum() - masses / 2
    return (np.interp(high, values, below) - np.interp(low, values, below)) / (high - low)


def _merged(nodes: Tensor, weights: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the distinct nodes, their summed weights [rows, distinct], and each node's place."""
    values, places = nodes.unique(dim=0 if nodes.ndim > 1 else None, return_inverse=True)
    sums = weights.new_zeros(len(weights), len(values)).index_add_(1, places, weights)
    return values, sums, places


class Estimator:
    """The rule ``ml``, ``map`` or ``median`` on nodes [N] or [N, coordinates].

    A value may recur, once for each state of an unknown that all sensors share. Those states are
    summed out. The rule is applied to a posterior whose log weights have had ``log_factors`` [N]
    added: for ``ml`` they divide the prior out, and for ``map`` they turn masses into densities.
    """

    def __init__(self, name: str, nodes: Tensor, prior: Tensor, spread: Tensor) -> None:
        """``spread`` is the variance within a node, which gives the volume of a vector's cell."""
        self._name, (values, [masses], places) = name, _merged(nodes, prior[None])
        if name == "median":
            self.log_factors = torch.zeros_like(prior)
        elif name == "map" and nodes.ndim > 1:
            self.log_factors = -spread.clamp_min(1e-12).log().sum(1) / 2
        else:
            flat = name == "ml" or len(values) < 2
            density = tensor_like(1.0 if flat else _density(array(values), array(masses)), prior)
            logs = density.clamp_min(1e-300).log() - masses.log()
            self.log_factors = torch.where(masses > 0, logs, 0)[places]

    def __call__(self, nodes: Tensor, weights: Tensor) -> Tensor:
        """Return the estimates from the weights [rows, n] of any n of the nodes."""
        if self._name == "median":
            columns = nodes.reshape(len(nodes), -1).T
            found = torch.stack([median(*_merged(x, weights)[:2]) for x in columns], 1)
        else:
            values, sums, _ = _merged(nodes, weights)
            found = mode(values.reshape(len(values), -1), sums)
        return found.reshape(len(weights), *nodes.shape[1:])
