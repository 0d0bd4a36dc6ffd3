"""A vector's prior, and values on a lattice of equal cells over its range.

A lattice has ``side`` cells along each component. Its nodes are listed with the first component
changing slowest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from distest_cli.base.devices import Values
from distest_cli.base.settings import PriorSettings
from distest_cli.sources.prior import Prior
from distest_cli.sources.space import Space

PARTS = 8  # of a cell, over which the prior is summed
STENCIL = 4  # nodes that a cubic is laid through
MOST_REACH = 4.0  # standard deviations


def side_of(nodes: int, components: int) -> int:
    """Return the side of a lattice that has so many nodes."""
    return round(nodes ** (1 / components))


def power_of_two(wanted: float, least: float, most: float) -> int:
    """Return the nodes that are wanted, held within limits and rounded up to a power of 2."""
    return 2 ** math.ceil(math.log2(np.clip(wanted, least, most)))


def centres(side: int, shift: float = 0.0) -> np.ndarray:
    """Return the centres of equal cells of [-1, 1], moved by a part of a cell."""
    return (2 * (np.arange(side) + shift) + 1) / side - 1


def product(axes: Sequence[np.ndarray]) -> np.ndarray:
    """Return the nodes [N, components] that these coordinates make."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))


def resampler(side: int, targets: np.ndarray) -> np.ndarray:
    """Return [targets, side]: cubic interpolation from the centres of ``side`` cells."""
    places = (targets + 1) * side / 2 - 0.5
    first = (np.floor(places).astype(int) - 1).clip(0, side - STENCIL)
    matrix, offsets = np.zeros((len(targets), side)), places - first
    for node in range(STENCIL):
        factors = [(offsets - other) / (node - other) for other in range(STENCIL) if other != node]
        matrix[np.arange(len(targets)), first + node] = np.prod(factors, 0)
    return matrix


def along_axes(matrices: Sequence[Values], values: Values) -> Values:
    """Apply a matrix along each component of values [N, ...], in each state's run of nodes."""
    states = len(values) // math.prod(matrix.shape[1] for matrix in matrices)
    rest, nodes = values.shape[1:], states * math.prod(len(matrix) for matrix in matrices)
    values = values.reshape(states, -1).T
    for matrix in matrices:  # each is one product, which moves its component to the end
        values = values.reshape(matrix.shape[1], -1).T @ matrix.T
    return values.reshape(math.prod(rest), nodes).T.reshape(nodes, *rest)


def for_states(
    nodes: np.ndarray, weights: np.ndarray, states: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return a run of these nodes for each of some equally likely states, and their weights."""
    return np.concatenate([nodes] * states), np.tile(weights, states) / states


def compact_order(side: int, components: int, states: int = 1) -> np.ndarray:
    """Return an order of the nodes in which every run lies close together (Morton's).

    Sums over nodes skip whole runs that do not matter, so they are then much shorter.
    """
    cells = np.indices((side,) * components).reshape(components, -1)
    bits = np.arange(side.bit_length())[:, None, None]
    places = bits * components + np.arange(components)[:, None]
    order = (((cells >> bits) & 1) << places).sum((0, 1)).argsort()
    return np.add.outer(len(order) * np.arange(states), order).ravel()


def _weights(prior: Prior, side: int, shift: float) -> np.ndarray:
    """Return weights that give the mean of the cubics through the nodes.

    On so few nodes, the cells' own probabilities would understate an MSE by up to a percent.
    """
    fine, shares = prior.nodes(PARTS * side)
    weights = (shares @ resampler(side, fine - 2 * shift / side)).clip(1e-30)
    return weights / weights.sum()


@dataclass(frozen=True)
class JointPrior:
    """A vector's prior.

    Independent components. All share one unit, in which the widest spans [-1, 1].
    """

    parts: tuple[Prior, ...]

    period = 0.0

    @property
    def scale(self) -> Space:
        middles, halves = np.array([(p.scale.centre, p.scale.half) for p in self.parts]).T
        return Space(middles, np.zeros_like(halves), np.ones_like(halves), float(halves.max()))

    @property
    def reach(self) -> np.ndarray:
        """Half of each component's range, in that unit."""
        return np.array([part.scale.half for part in self.parts]) / self.scale.half

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return np.stack([part.sample(size, rng) for part in self.parts], 1) * self.reach

    def nodes(self, side: int, shifts: ArrayLike = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Return a lattice's nodes, each moved within its cell, and their weights."""
        moves = np.broadcast_to(shifts, len(self.parts))
        each = [_weights(part, side, move) for part, move in zip(self.parts, moves, strict=True)]
        points = product([centres(side, move) for move in moves]) * self.reach
        return points, reduce(np.multiply.outer, each).ravel()


def prior_of(settings: PriorSettings) -> Prior | JointPrior:
    parts = tuple(map(Prior, settings.marginals))
    if settings.period and settings.wraps:
        return replace(parts[0], period=settings.period / parts[0].scale.half)
    return JointPrior(parts) if len(parts) > 1 else parts[0]


def space_for(prior: Prior | JointPrior) -> Space:
    """Return the map between true values and the points that fusion averages."""
    if isinstance(prior, Prior) and prior.period:
        centre, half = prior.scale.centre, prior.scale.half
        return Space(np.array([centre]), np.array([prior.period * half]), np.ones(1), half)
    return prior.scale


def uniform_levels(count: int, low: float, high: float) -> np.ndarray:
    """Return evenly spaced values of a uniform law, all equally likely.

    They stand for an unknown that all sensors share, given which the sensors are independent. Where
    a shift of θ can mimic it, only its mean and variance matter, so those are kept exactly.
    """
    places = centres(count)
    return (low + high) / 2 + (high - low) / 12**0.5 * places / places.std()


def normal_levels(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return evenly spaced values of a standard normal law, and their probabilities."""
    # At this reach, the cut tails and the gaps between the values cost about the same.
    values = min(np.sqrt(count), MOST_REACH) * np.linspace(-1, 1, count)
    shares = np.exp(-(values**2) / 2)
    shares /= shares.sum()
    return values / np.sqrt(shares @ values**2), shares
