"""The reduced form of any knowledge: nodes, weights, a grid of readings and one matrix."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True)
class Source:
    """Nodes [N], weights [N], an even grid of readings [J] and P(reading | node) [N, J].

    A reading between two grid points is shared between them, so ``matrix @ G(grid)`` is the
    exact mean of a controller that is linear between grid points. The nodes are ``states``
    equal runs of ascending θ, one for each state of a nuisance.
    """

    nodes: Tensor
    weights: Tensor
    grid: Tensor
    matrix: Tensor
    noiseless: bool = False
    states: int = 1

    def coarsened(self, size: int) -> Self:
        """Return the source with neighbours merged, down to ``size`` nodes a state."""
        factor = len(self.nodes) // self.states // size
        if factor <= 1:
            return self
        weights = self.weights.view(-1, factor) + 1e-30
        share = weights / weights.sum(1, keepdim=True)
        return replace(
            self,
            nodes=(share * self.nodes.view(-1, factor)).sum(1),
            weights=weights.sum(1),
            matrix=(share[..., None] * self.matrix.view(len(share), factor, -1)).sum(1),
        )

    def views(self, size: int) -> list[Self]:
        """Return coarse sources to take in turn, so that a controller cannot hide between nodes.

        Noise smooths every controller, so one is enough. Without noise, each view stands every
        cell on a different one of the nodes merged into it.
        """
        coarse = self.coarsened(size)
        factor = len(self.nodes) // len(coarse.nodes)
        if not self.noiseless:
            return [coarse]
        return [
            replace(coarse, nodes=self.nodes[phase::factor], matrix=self.matrix[phase::factor])
            for phase in range(factor)
        ]

    def single_precision(self) -> Self:
        return replace(
            self,
            nodes=self.nodes.float(),
            weights=self.weights.float(),
            grid=self.grid.float(),
            matrix=torch.where(self.matrix > 1e-12, self.matrix, 0).float(),
        )

    def span(self) -> tuple[float, float]:
        """Return the range that holds nearly all of the mean readings."""
        means, order = (self.matrix @ self.grid).sort()
        mass = self.weights[order].cumsum(0)
        inside = means[(mass > 1e-3) & (mass - self.weights[order] < 1 - 1e-3)]
        return float(inside[0]), max(float(inside[-1]), float(inside[0]) + 1e-3)

    def spread(self, noisiest: bool = False) -> float:
        """Return a reading's standard deviation given its node, in the quietest state or not."""
        variance = self.matrix @ self.grid**2 - (self.matrix @ self.grid) ** 2
        weights = self.weights.view(self.states, -1)
        by_state = (weights * variance.view(self.states, -1)).sum(1) / weights.sum(1)
        return float((by_state.max() if noisiest else by_state.min()).clamp_min(1e-12).sqrt())


def share_out(rows: np.ndarray, readings: np.ndarray, size: int, grid: np.ndarray) -> np.ndarray:
    """Return [size, grid] totals of readings [samples, Q], each shared between its neighbours.

    ``rows`` [samples] gives each sample's node. Readings beyond the grid go to its ends.
    """
    points = len(grid)
    position = np.clip((readings - grid[0]) * ((points - 1) / (grid[-1] - grid[0])), 0, points - 1)
    left = np.minimum(position.astype(np.intp), points - 2)
    cells = (left + rows[:, None] * points).ravel()
    right = np.bincount(cells, (position - left).ravel(), size * points)
    totals = np.bincount(cells, minlength=size * points) - right
    totals[1:] += right[:-1]
    return totals.reshape(size, points)
