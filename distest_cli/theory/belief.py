"""The posterior on a set of nodes. Every Bayes update in the project goes through it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import floored_exp

# The least log weight, against the likeliest node's. Its products stay clear of denormal numbers.
LEAST_LOG = {torch.float32: -30.0, torch.float64: -60.0}
# Nats below the likeliest outcome, at which a log probability is floored. A law that was sampled
# does not show rarer messages well.
DEPTH, PRIOR_DEPTH = 9.0, 30.0


def mean_and_variance(sums: Tensor) -> tuple[Tensor, Tensor]:
    """Return both from weighted sums [rows, terms] of 1, θ and θ², each θ by coordinate."""
    mean, square = (part.squeeze(1) for part in (sums[:, 1:] / sums[:, :1]).chunk(2, 1))
    return mean, (square - mean**2).clamp_min(0)


@dataclass(frozen=True)
class Belief:
    """A batch of posteriors on the nodes.

    ``log_weights`` [rows, N]: for each row, the log posterior of the nodes plus a constant.
    ``powers`` [terms, N] are 1, θ and E[θ²] at each node. Sums are quickest in this layout.

    >>> prior = Belief.over(torch.tensor([-1.0, 1.0]), torch.zeros(2))
    >>> belief = prior.update(torch.tensor([[0.2, 0.6]]).log())  # P(message | θ)
    >>> belief.mean, belief.variance
    (tensor([0.5000]), tensor([0.7500]))
    """

    log_weights: Tensor
    powers: Tensor

    @classmethod
    def over(cls, nodes: Tensor, log_prior: Tensor, spread: Tensor | float = 0.0) -> Self:
        """Return the prior, as one row. ``spread`` is the variance of θ within a node."""
        terms = [nodes.new_ones(len(nodes)), nodes, nodes**2 + spread]
        return cls(log_prior[None], torch.column_stack(terms).T.contiguous())

    def update(self, log_likelihood: Tensor) -> Self:
        """Apply Bayes' rule to log P(what was heard | node), [rows, N]."""
        return type(self)(self.log_weights + log_likelihood, self.powers)

    def tempered(self, prior: Self, divisor: Tensor) -> Self:
        """Return the belief with all that was learned since ``prior`` divided by [rows, 1]."""
        return prior.update((self.log_weights - prior.log_weights) / divisor)

    def on(self, nodes: Tensor) -> Self:
        """Return the belief on some of its nodes, given by their indices."""
        return type(self)(self.log_weights[:, nodes], self.powers[:, nodes])

    @cached_property
    def log_peak(self) -> Tensor:
        """[rows, 1]: the log weight of the likeliest node."""
        return self.log_weights.amax(1, keepdim=True)

    @cached_property
    def weights(self) -> Tensor:
        """[rows, N], as shares of the likeliest node's."""
        return floored_exp(self.log_weights - self.log_peak, LEAST_LOG[self.log_weights.dtype])

    @property
    def probs(self) -> Tensor:
        return self.weights / self.weights.sum(1, keepdim=True)

    def sums(self, terms: Tensor) -> Tensor:
        """Return [rows, terms]: the sums of ``weights`` times terms [terms, N]."""
        return self.weights.to(terms.dtype) @ terms.T

    @cached_property
    def _moments(self) -> tuple[Tensor, Tensor]:
        return mean_and_variance(self.sums(self.powers))

    @property
    def mean(self) -> Tensor:
        """[rows], or [rows, coordinates] for a vector."""
        return self._moments[0]

    @property
    def variance(self) -> Tensor:
        return self._moments[1]


def shortfalls(logs: np.ndarray, depth: float = DEPTH) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each log probability [..., outcomes] lies below their mean, and the variance.

    The probabilities need not sum to 1.
    """
    logs = (logs - logs.max(-1, keepdims=True)).clip(-depth)
    probs = np.exp(logs)
    probs /= probs.sum(-1, keepdims=True)
    gaps = (probs * logs).sum(-1, keepdims=True) - logs
    return gaps, (probs * gaps**2).sum(-1)


def summed(counts: np.ndarray, gaps: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the shortfall and its variance [2, rows], of counts [rows, groups, messages]."""
    return np.array(
        [np.einsum("rgm,rgm->r", counts, gaps), np.einsum("rgm,rg->r", counts, variances)]
    )


def surprise(sums: np.ndarray) -> np.ndarray:
    """Return shortfalls in their standard deviations."""
    return sums[0] / np.sqrt(sums[1] + 1e-12)
