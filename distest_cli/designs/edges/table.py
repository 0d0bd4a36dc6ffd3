"""A smooth quantizer as a table of arcsine angles."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from distest_cli.base.devices import array, tensor_like
from distest_cli.models.scheme import Scheme
from distest_cli.sources.source import share_out


@dataclass(frozen=True)
class AngleTable:
    """Angles that are linear between knots, seen on a finer grid. ``basis`` is [knots, grid]."""

    scheme: Scheme
    knots: np.ndarray
    basis: Tensor

    @classmethod
    def over(cls, scheme: Scheme, grid: Tensor, size: int) -> "AngleTable":
        points = array(grid).astype(np.float64)
        knots = np.linspace(points[0], points[-1], min(size, len(points)))
        basis = share_out(np.arange(len(points)), points[:, None], len(points), knots)
        return cls(scheme, knots, tensor_like(basis.T, grid))

    def controls(self, angles: Tensor) -> Tensor:
        """Return controls [groups, grid, controls] from angles [groups, knots, angles]."""
        on_grid = angles.transpose(1, 2) @ self.basis.to(angles.dtype)
        return self.scheme.from_angles(on_grid.transpose(1, 2))

    def resampled(self, angles: Tensor) -> Tensor:
        """Return angles [..., knots, angles] on this table's knots, from any number as wide."""
        size, others = len(self.knots), np.linspace(self.knots[0], self.knots[-1], angles.shape[-2])
        shares = share_out(np.arange(size), self.knots[:, None], size, others)
        return tensor_like(shares, angles) @ angles
