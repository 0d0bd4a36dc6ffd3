"""An even axis for readings in any units, and the source of a long table on it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch

from distest_cli.base.devices import tensor
from distest_cli.sources.rows import Rows
from distest_cli.sources.source import Source, share_out
from distest_cli.sources.space import Space

POINTS = 129
GRID = np.linspace(-1, 1, POINTS)
NODES = 256
QUANTILES = 128


@dataclass(frozen=True)
class RankAxis:
    """An axis of ranks.

    ``knots`` [POINTS] are the readings at the points of GRID. They are spaced half by rank and half
    by value, so that both the crowded part of a skewed column and its tail get knots, and an
    outlier gets none.
    """

    knots: np.ndarray

    @classmethod
    def over(cls, readings: np.ndarray) -> Self:
        readings = readings[np.isfinite(readings)]
        low, high = np.quantile(readings, [0.001, 0.999])
        values, sizes = np.unique(
            readings.clip(low, high) if high > low else readings, return_counts=True
        )
        rank = (sizes.cumsum() - sizes / 2) / sizes.sum()
        place = rank + (values - values[0]) / (values[-1] - values[0])
        return cls(np.interp(np.linspace(place[0], place[-1], POINTS), place, values))

    def __call__(self, readings: np.ndarray) -> np.ndarray:
        return np.interp(readings, self.knots, GRID)


def _smoothed(truths: np.ndarray, quantiles: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return quantiles [levels, QUANTILES] after a local linear fit across the true values.

    A level's own readings are few, and a design would exploit their accidents. The width of the
    fit is the one that best predicts each level from the others.
    """
    ranks = np.arange(len(truths))
    offsets = (truths - truths[:, None]) / (np.ptp(truths) or 1)

    def fit(width: float, own: float) -> np.ndarray:
        near = np.exp(-0.5 * ((ranks - ranks[:, None]) / width) ** 2) * sizes
        near[ranks, ranks] *= own
        s0, s1, s2 = ((near * offsets**j).sum(1, keepdims=True) for j in range(3))
        hat = near * (s2 - s1 * offsets + 1e-12 * s0)
        return hat / hat.sum(1, keepdims=True) @ quantiles

    if len(truths) < 4:
        return quantiles
    widths = np.geomspace(0.5, len(truths), 12)
    return fit(min(widths, key=lambda width: float(np.square(fit(width, 0) - quantiles).sum())), 1)


def pooled_source(rows: Rows, axis: RankAxis, scale: Space, device: torch.device) -> Source:
    """Return P(reading | θ) for sensors taken as alike and independent.

    Between measured true values each quantile of the readings is interpolated, which moves the
    readings' law along as an offset or a gain would. Mixing two laws would split it in two.
    """
    level, pools = rows.pools()
    sizes = np.bincount(level)
    truths = np.bincount(level, rows.truth) / sizes
    shares = (np.arange(QUANTILES) + 0.5) / QUANTILES
    quantiles = np.stack([np.quantile(pool, shares, method="hazen") for pool in pools])
    mass = sizes.cumsum() - sizes / 2
    nodes = np.interp(np.linspace(mass[0], mass[-1], NODES), mass, truths)
    quantiles = _smoothed(truths, quantiles, sizes)
    readings = np.stack([np.interp(nodes, truths, column) for column in quantiles.T], 1)
    matrix = share_out(np.arange(NODES), axis(readings), NODES, GRID) / QUANTILES
    weights = np.full(NODES, 1 / NODES)
    weights[[0, -1]] += sizes[[0, -1]] / 2 / (mass[-1] - mass[0] or 1)
    return Source(
        tensor(scale.to_unit(nodes), device),
        tensor(weights / weights.sum(), device),
        tensor(GRID, device),
        tensor(matrix[None], device),
    )
