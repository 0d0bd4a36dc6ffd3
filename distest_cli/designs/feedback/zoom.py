"""A belief that is refined where its mass is, for sensors too quiet for one fixed grid of θ.

The first round is heard on equal cells about half as wide as the noise. Each row then keeps only
its likely cells, and splits them into nodes as fine as the whole fleet can tell apart. As in
broadcast.py, all that leads to a broadcast is in whole numbers.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array
from distest_cli.designs.feedback.broadcast import NAT, STEPS, WEIGHTS
from distest_cli.theory.belief import Belief

DEPTH = 30  # nats below the likeliest node, from which one is dropped for good
MOST_KEPT = 1 << 15  # nodes in a row; after a vague first round, cells are split into fewer


@dataclass(frozen=True)
class ZoomedBelief:
    """Each row's own few of ``size`` equal nodes of [-1, 1], with all the rows' end to end.

    ``costs`` are minus the log weights, in units of 1 / NAT. ``spacings`` [rows] are how many
    nodes each one stands for.

    >>> import torch
    >>> from distest_cli.designs.feedback.zoom import ZoomedBelief
    >>> from distest_cli.theory.belief import Belief
    >>> cells = Belief.over(torch.tensor([-0.5, 0.5]).double(), torch.tensor([-99.0, 0]).double())
    >>> belief = ZoomedBelief.of(cells, size=8)
    >>> belief.nodes.tolist(), belief.codewords(4).tolist()
    ([5, 6, 7], [3])
    """

    size: int
    rows: np.ndarray
    nodes: np.ndarray
    costs: np.ndarray
    spacings: np.ndarray

    @classmethod
    def of(cls, coarse: Belief, size: int, spacing: int = 1) -> Self:
        """Split the likely cells, down to every ``spacing``-th node if there is room.

        Log weights are taken as linear between the cells' centres.
        """
        logs, peaks = array(coarse.log_weights), array(coarse.log_peak)
        rows, cells = np.divmod(np.flatnonzero(logs > peaks - DEPTH), logs.shape[1])
        width, room = size // logs.shape[1], MOST_KEPT // np.bincount(rows)
        spacings = width // np.minimum(1 << np.log2(room).astype(int), width // spacing)
        parts = width // spacings[rows]
        beside = (cells + np.array([[-1], [0], [1]])).clip(0, logs.shape[1] - 1)
        coarse_costs = ((peaks[rows, 0] - logs[rows, beside]) * NAT).astype(np.int64)
        below, own, above = coarse_costs.repeat(parts, 1)
        places = np.arange(parts.sum()) - (parts.cumsum() - parts).repeat(parts)
        rows, cells, steps = (x.repeat(parts) for x in (rows, cells, spacings[rows]))
        places = places * steps + (steps >> 1)
        offsets = 2 * places + 1 - width  # from the cell's centre, in half nodes
        rise = (np.where(offsets < 0, below, above) - own) * abs(offsets)
        costs = own + (rise >> width.bit_length())
        return cls(size, rows, cells * width + places, costs, spacings).update(0)

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.searchsorted(self.rows, np.arange(len(self.spacings)))

    def update(self, costs: np.ndarray | int) -> Self:
        """Apply Bayes' rule to the costs of what was heard, and drop the nodes ruled out."""
        costs = self.costs + costs
        costs -= np.minimum.reduceat(costs, self._starts).take(self.rows)
        kept = costs < DEPTH * NAT
        return replace(self, rows=self.rows[kept], nodes=self.nodes[kept], costs=costs[kept])

    def codewords(self, count: int) -> np.ndarray:
        """Return the number of the one, among so many equal cells, that holds each row's mean."""
        weights = WEIGHTS.astype(np.int64).take(self.costs // (NAT // STEPS), mode="clip")
        middles = self._sums(weights * (2 * self.nodes + 1)) // self._sums(weights)
        return middles * count // (2 * self.size)

    def _sums(self, terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(terms, self._starts)

    def _average(self, terms: np.ndarray) -> np.ndarray:
        weights = np.exp(self.costs / -NAT)
        return self._sums(weights * terms) / self._sums(weights)

    @property
    def values(self) -> np.ndarray:
        return (2 * self.nodes + 1) / self.size - 1

    @cached_property
    def mean(self) -> Tensor:
        return torch.from_numpy(self._average(self.values))

    @cached_property
    def variance(self) -> Tensor:
        """Nodes that resolve the posterior hold all of it. It is never less than one node's."""
        variance = self._average((self.values - array(self.mean).take(self.rows)) ** 2)
        return torch.from_numpy(np.maximum(variance, (2 * self.spacings / self.size) ** 2 / 12))
