"""The reduced form of any knowledge: nodes, weights, a grid of readings and one matrix."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import running_total
from distest_cli.theory.angles import points_at

MONOTONE = 0.55  # share of a variance: a threshold explains 0.64 of a Gaussian's, 0.75 if uniform
LEAST_SPAN = 2.0  # sigmas; a reading whose mean hardly moves may still tell by its spread


@dataclass(frozen=True)
class Source:
    """The law of the readings, in discrete form.

    Nodes [N], weights [N], an even grid of readings [J] and P(reading | node) [kinds, N, J]. A
    reading between two grid points is shared between them, so ``matrix @ G(grid)`` is the exact
    mean of a controller that is linear between grid points. The nodes are ``states`` equal runs of
    ascending θ or of a vector's lattice, one for each state of what all sensors share. Unless that
    is only the level of the noise, they are ``shifted``: the state passes for a change of θ. If
    ``additive``, the grid is on the scale of θ. An angle has a ``period``.
    """

    nodes: Tensor
    weights: Tensor
    grid: Tensor
    matrix: Tensor
    noiseless: bool = False
    states: int = 1
    additive: bool = True
    shifted: bool = False
    period: float = 0.0

    @property
    def points(self) -> Tensor:
        return points_at(self.nodes, self.period)

    @property
    def kinds(self) -> int:
        return len(self.matrix)

    def of_kind(self, kind: int) -> Self:
        return replace(self, matrix=self.matrix[kind : kind + 1])

    @cached_property
    def above(self) -> Tensor:
        """[kinds, J + 1, N]: the chance of a reading at each grid point or above it."""
        above = self.matrix.new_zeros(self.kinds, len(self.grid) + 1, len(self.nodes))
        for chances, matrix in zip(above, self.matrix, strict=True):  # in turn, to spare memory
            chances[:-1] = running_total(matrix.flip(1), 1).flip(1).T
        return above

    @cached_property
    def means(self) -> Tensor:
        """The mean reading [kinds, N]."""
        return self.matrix @ self.grid

    def coarsened(self, size: int) -> Self:
        """Return the source with neighbours merged, down to ``size`` nodes a state."""
        factor = len(self.nodes) // self.states // size
        if factor <= 1 or self.nodes.ndim > 1:
            return self
        weights = self.weights.view(-1, factor) + 1e-30
        share = weights / weights.sum(1, keepdim=True)
        return replace(
            self,
            nodes=(share * self.nodes.view(-1, factor)).sum(1),
            weights=weights.sum(1),
            matrix=(share[..., None] * self.matrix.unflatten(1, share.shape)).sum(2),
        )

    @cached_property
    def unshifted(self) -> Self:
        """Where states pass for changes of θ, just the middle one: as if it were known.

        That will do for the sums over pairs of nodes that propose designs, and is far quicker.
        """
        if not self.shifted:
            return self
        run = len(self.nodes) // self.states
        middle = slice(self.states // 2 * run, (self.states // 2 + 1) * run)
        weights, matrix = self.weights.view(-1, run).sum(0), self.matrix[:, middle]
        return replace(
            self, nodes=self.nodes[middle], weights=weights, matrix=matrix, states=1, shifted=False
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
            replace(coarse, nodes=self.nodes[phase::factor], matrix=self.matrix[:, phase::factor])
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
        means, order = self.means.sort()
        mass = running_total(weights := self.weights[order], 1)
        inside = means[(mass > 1e-3) & (mass - weights < 1 - 1e-3)]
        low, high = float(inside.min()), float(inside.max())
        lacking = 0 if self.additive else max(LEAST_SPAN * self.spread() - (high - low), 0)
        return low - lacking / 2, max(high + lacking / 2, low + 1e-3)

    def spread(self, noisiest: bool = False) -> float:
        """Return a reading's standard deviation given its node: the least, or else the most."""
        variance = (self.matrix @ self.grid**2 - self.means**2).view(self.kinds, self.states, -1)
        weights = self.weights.view(self.states, -1)
        each = (weights * variance).sum(2) / weights.sum(1)
        return float((each.max() if noisiest else each.min()).clamp_min(1e-12).sqrt())

    def positions(self) -> Tensor:
        """Return [kinds, J]: where each reading lies in its kind's span, from 0 to 1.

        If the true value does not rise or fall with the reading, it is where the value that the
        reading points to lies among such values.
        """
        spans = (self.of_kind(kind).span() for kind in range(self.kinds))
        plain = torch.stack([(self.grid - low) / (high - low) for low, high in spans])
        if self.additive:
            return plain
        points, shares = self.points - self.weights @ self.points, self.weights @ self.matrix
        pointed = self.matrix.mT @ (self.weights[:, None] * points) / (shares[..., None] + 1e-6)
        spreads, directions = torch.linalg.eigh(pointed.mT @ (shares[..., None] * pointed))
        along = (pointed @ directions[..., -1:])[..., 0]
        along = along / (spreads[:, -1:] + 1e-30).sqrt()
        # A threshold at each grid point; the best explains most of a value that rises.
        below, moment = running_total(shares, 1), running_total(shares * along, 1)
        explained = (moment.square() / (below * (1 - below) + 1e-3)).amax(1, keepdim=True)
        return torch.where(explained > MONOTONE, plain, 0.5 + along / 12**0.5)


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
