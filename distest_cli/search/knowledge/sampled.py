"""What training knows of a sensor function: the prior, and a table of samples."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch

from distest_cli.base.devices import array, tensor, tensor_like
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.sampled_baselines import best_threshold
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.search.knowledge.base import Knowledge
from distest_cli.search.objective import Objective
from distest_cli.sources.functions.function import SensorFunction
from distest_cli.sources.functions.tabulation import CHUNK, ENTRIES, KindLaw
from distest_cli.sources.functions.world import SampledWorld, pieces
from distest_cli.sources.lattice import JointPrior, along_axes, centres, resampler
from distest_cli.sources.reduction import MOST_POINTS, POINTS_PER_SIGMA
from distest_cli.sources.source import Source, share_out
from distest_cli.theory.law import MessageLaw

LEAST_POINTS = 64
LEAST_HALF_SPAN = 0.05  # of the axis: a mean reading that hardly moves must not stretch the grid
SMOOTH_SIDES = {2: 40, 3: 12}  # of a vector's lattice, where controls are trained


def _on_knots(kind: KindLaw, knots: np.ndarray) -> np.ndarray:
    """Return P(knot | node), with each atom shared between the two knots beside it."""
    places, readings = pieces(kind, knots)
    grid = np.arange(len(knots))
    positions = np.interp(readings, knots, grid)[:, None]
    return kind.cells(places) @ share_out(np.arange(len(readings)), positions, len(readings), grid)


class SampledKnowledge(Knowledge):
    """The grid runs along each kind's axis, scaled so that the mean readings span [-1, 1]."""

    world: SampledWorld

    def __init__(self, s: Settings, sensor: SensorFunction, device: torch.device) -> None:
        self.world, self.seed, self._device = SampledWorld.known(s, sensor), s.seed, device
        self.prior, kinds = self.world.prior, self.world.table.kinds
        nodes, weights = self.world.nodes(self.world.table.side)
        wanted = POINTS_PER_SIGMA * max(kind.axis.length for kind in kinds)
        size = max(int(min(wanted, MOST_POINTS, ENTRIES / len(kinds) / len(nodes))), LEAST_POINTS)
        shares = np.linspace(0, 1, size)
        self.knots = np.stack([kind.axis.reading(shares * kind.axis.length) for kind in kinds])
        # A vector's matrix is large, and only the search for edges reads it.
        real = np.float64 if nodes.ndim == 1 else np.float32
        matrix = np.empty((len(kinds), len(nodes), size), real)
        for rows, kind in zip(matrix, kinds, strict=True):
            rows[:] = kind.cells((shares[1:] + shares[:-1]) / 2 * kind.axis.length, real)
        means = matrix @ shares.astype(real)
        self._centre = float(means.max() + means.min()) / 2
        self._half = max(float(np.ptp(means)) / 2, LEAST_HALF_SPAN)
        table = torch.as_tensor(matrix, device=device)
        grid = tensor_like((shares - self._centre) / self._half, table)
        theta, prior = tensor_like(nodes, table), tensor_like(weights, table)
        states = self.world.table.states
        source = Source(theta, prior, grid, table, states=states, additive=False)
        source = replace(source, shifted=states > 1, period=self.prior.period)
        self.edge_objective = Objective.of(s, source)

    @cached_property
    def _table_objective(self) -> Objective:
        source, table = self.edge_objective.source, self.world.table
        side = SMOOTH_SIDES.get(self.world.components, table.side)
        matrices, kinds = [resampler(table.side, centres(side))] * self.world.components, []
        for kind, knots, rows in zip(table.kinds, self.knots, array(source.matrix), strict=True):
            rows = _on_knots(kind, knots) if np.isfinite(kind.axis.atoms).any() else rows
            rows = along_axes(matrices, rows).clip(0) if side != table.side else rows
            kinds.append(rows / rows.sum(1, keepdims=True))
        parts = (*self.world.nodes(side), source.grid, np.stack(kinds))
        nodes, weights, grid, matrix = (tensor(part, self._device) for part in parts)
        source = replace(source, nodes=nodes, weights=weights, grid=grid, matrix=matrix)
        return replace(self.edge_objective, source=source)

    @property
    def objective(self) -> Objective:
        return self._table_objective

    def edge_readings(self, kind: int, positions: np.ndarray) -> np.ndarray:
        axis = self.world.table.kinds[kind].axis
        return axis.edge((self._centre + self._half * positions) * axis.length)

    def samples(self, s: Settings) -> tuple[np.ndarray, Iterator[np.ndarray]]:
        rng, grid = stream(s.seed, "batches"), array(self.objective.source.grid)
        theta = self.prior.sample(s.samples, rng)
        size = self.kinds * math.ceil(s.readings_per_sample / math.sqrt(self.kinds))

        def read(part: np.ndarray) -> np.ndarray:
            drawn = self.world.readings(part, size, rng)
            kinds = enumerate(self.knots)
            return np.stack([np.interp(drawn[:, k :: self.kinds], x, grid) for k, x in kinds], 1)

        return theta, map(read, np.array_split(theta, -(-len(theta) * size // CHUNK)))

    def law(self, quantizer: Quantizer, size: int = 0) -> MessageLaw:
        if size:
            return self.world.law(quantizer, size, self._device)
        return self.world.fine_law(quantizer, max(self.edge_objective.sensors), self._device)

    def posterior(self, quantizer: Quantizer, size: int = 0) -> PosteriorFusion:
        law = self.law(quantizer, size)
        reach = self.prior.reach if isinstance(self.prior, JointPrior) else 1.0
        widths = tensor_like(2 * reach / self.world.side_of(law), law.nodes)
        if law.period:  # as for a measured angle; its two coordinates share the variance
            law, widths = MessageLaw(law.points, law.weights, law.probs), widths / math.sqrt(2)
        return PosteriorFusion(law, torch.ones_like(law.nodes) * widths**2 / 12)

    def plain(self) -> list[Quantizer]:
        return [
            best_threshold(self.world, max(self.edge_objective.sensors), self.seed, self._device)
        ]
