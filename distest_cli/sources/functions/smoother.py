"""Let the nodes of a lattice share their samples, as widely as the samples themselves allow."""

from dataclasses import dataclass
from functools import cache, reduce
from typing import Self

import numpy as np

from distest_cli.sources.lattice import along_axes

NARROWEST, RATIO = 0.9, 1.9  # nodes in the narrowest window, and the step to the next
NEIGHBOURHOOD = 1 / 12  # of a side: where the error is looked at to choose one node's window


def _kernel(side: int, width: float) -> np.ndarray:
    squares = (np.arange(1 - side, side) / width) ** 2
    line = np.where(squares < 36, np.exp(-squares.clip(max=36) / 2), 0)
    return np.lib.stride_tricks.sliding_window_view(line, side)[::-1]


@cache
def _hats(side: int, single: bool = False) -> list[np.ndarray]:
    """Return the matrices of local quadratic fits, in ever wider Gaussian windows."""
    if single:
        return [hat.astype(np.float32) for hat in _hats(side)]
    hats, width = [], NARROWEST
    while width < side / 3:
        offsets = (np.arange(side) - np.arange(side)[:, None]) / width
        terms = [_kernel(side, width)]
        for _ in range(4):
            terms.append(terms[-1] * offsets)
        gram = np.stack([term.sum(1) for term in terms], 1)[:, np.add.outer(range(3), range(3))]
        rows = np.linalg.inv(gram)[:, 0]
        hats.append(np.einsum("np,pnm->nm", rows, terms[:3]))
        width *= RATIO
    return hats


def _at_nodes(factors: np.ndarray, components: int, nodes: int) -> np.ndarray:
    """Return, at each node of every state, the product of a factor for each of its coordinates."""
    return np.resize(reduce(np.multiply.outer, [factors] * components), nodes)


@dataclass(frozen=True)
class Smoother:
    """A local smoother over the nodes.

    ``windows`` [N] says which window each node uses; -1 is none. States share no samples.
    """

    side: int
    components: int
    windows: np.ndarray

    @classmethod
    def suited_to(cls, shares: np.ndarray, repeats: int, side: int, components: int) -> Self:
        """Return the windows with the least error for frequencies [N, columns] of so many draws.

        The frequencies' variance is known, so Mallows' Cp estimates that error without bias.
        """
        shares = shares.astype(np.float32)
        variance = (shares * (1 - shares)).sum(1) / (repeats - 1)
        errors = [variance]
        for hat in _hats(side, True):
            misfit = np.square(along_axes([hat] * components, shares) - shares).sum(1)
            own = _at_nodes(hat.diagonal(), components, len(shares))
            errors.append(misfit + (2 * own - 1) * variance)
        near = [_kernel(side, NEIGHBOURHOOD * side)] * components
        return cls(side, components, along_axes(near, np.stack(errors, 1)).argmin(1) - 1)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return smoothed values [N, ...]."""
        result, hats = values.copy(), _hats(self.side, values.dtype == np.float32)
        for window in np.unique(self.windows[self.windows >= 0]):
            # Along the first component, only the stretch that uses this window is worked out.
            used = (self.windows == window).reshape(
                -1, self.side, self.side ** (self.components - 1)
            )
            first, last = np.flatnonzero(used.any((0, 2)))[[0, -1]]
            matrices = [hats[window][first : last + 1], *[hats[window]] * (self.components - 1)]
            result[used.ravel()] = along_axes(matrices, values)[used[:, first : last + 1].ravel()]
        return result

    @property
    def pooled(self) -> np.ndarray:
        """About how many nodes' samples each node has the use of."""
        nodes = len(self.windows)
        own = [_at_nodes(hat.diagonal(), self.components, nodes) for hat in _hats(self.side)]
        return 1 / np.stack([*own, np.ones(nodes)])[self.windows, range(nodes)]

    def noise(self, values: np.ndarray) -> np.ndarray:
        """Return what its nearest neighbours do not foretell of each value [N, columns].

        That is its sampling error, and any detail that is too fine for the lattice.
        """
        hat = _hats(self.side)[0]
        own, squares = (
            _at_nodes(x, self.components, len(values)) for x in (hat.diagonal(), (hat**2).sum(1))
        )
        size = np.sqrt(1 - 2 * own + squares)
        return (values - along_axes([hat] * self.components, values)) / size[:, None]
