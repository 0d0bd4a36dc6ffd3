"""How the true value moves from node to node in one step, and the Bayes filter that follows it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from distest_cli.base.devices import array, tensor_like
from distest_cli.theory.belief import Belief

# The chance that a step draws the true value anew. It lets a filter that is sure and wrong, after a
# restart or a jump, be talked round.
RENEWAL = 1e-6
LEAST_MOVE = 1e-6  # chance, below which a move is left to the renewal
POINTS = 4  # in a cell, from which its moves are averaged


@dataclass(frozen=True)
class Motion:
    """The transition law of a Markov chain on the nodes.

    From node i of N, the chance of going to (i + ``offsets[j]``) mod N is ``chances[j, i]``.
    """

    offsets: np.ndarray
    chances: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> Self:
        """Return the diagonals of a transition matrix [from, to] that hold its likely moves."""
        nodes = np.arange(len(matrix))
        chances = matrix[nodes, (nodes + nodes[:, None]) % len(nodes)]
        chances[chances < LEAST_MOVE] = 0
        offsets = np.flatnonzero(chances.any(1))
        return cls(offsets, chances[offsets] / chances.sum(0))

    @classmethod
    def gauss_markov(cls, weights: np.ndarray, correlation: float) -> Self:
        """Return the motion between ascending cells whose normal score is an AR(1) process."""
        weights = weights.clip(1e-12) / weights.clip(1e-12).sum()
        below = weights.cumsum() - weights
        inside = below[:, None] + weights[:, None] * (np.arange(POINTS) + 0.5) / POINTS
        scores, cuts = special.ndtri(inside.clip(max=1 - 1e-15)), special.ndtri(below[1:])
        # Forgetting the place within a cell spreads the belief too, so the noise does that less.
        wanted = 1 - correlation**2
        widths = np.ptp(scores, axis=1) * POINTS / (POINTS - 1)
        spread = np.sqrt((wanted - widths**2 / 6).clip(wanted / 4))[:, None]
        shares = sum(special.ndtr((cuts - correlation * z[:, None]) / spread) for z in scores.T)
        return cls.of(np.diff(shares / POINTS, prepend=0, append=1))

    @property
    def matrix(self) -> np.ndarray:
        """The transition matrix [from, to]."""
        nodes = np.arange(self.chances.shape[1])
        matrix = np.zeros((len(nodes), len(nodes)))
        matrix[nodes, (nodes + self.offsets[:, None]) % len(nodes)] = self.chances
        return matrix

    def filtered(
        self,
        prior: Belief,
        log_likelihoods: np.ndarray,
        patterns: np.ndarray,
        resets: np.ndarray,
        probs: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each step's mean and variance [steps, coordinates], given all steps up to it.

        ``patterns`` [steps] picks each step's row of ``log_likelihoods`` [patterns, N].
        ``probs`` [N] is the belief that earlier steps left, and is moved on in place.
        """
        from distest_cli.theory.loops.filters import bayes_filter

        heard = Belief(tensor_like(log_likelihoods, prior.powers), prior.powers)
        start = array(prior.probs)[0]
        sums = bayes_filter(
            start.copy() if probs is None else probs,
            resets,
            np.ascontiguousarray(array(heard.weights)),
            patterns,
            start,
            (self.offsets, self.chances, RENEWAL),
            array(prior.powers)[1:],
        )
        mean, square = np.split(sums, 2, 1)
        return mean, (square - mean**2).clip(0)
