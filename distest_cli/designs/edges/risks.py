"""The two risks that a batch of edges descends: the surrogate, and the true one.

Each takes ``views`` of one objective on different nodes, and uses the next at every call, so that
edges cannot hide between the nodes. For one number, a single view will do.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag, one_hot

from distest_cli.base.devices import array, tensor_like
from distest_cli.base.seeds import stream
from distest_cli.designs.paper.method import bound
from distest_cli.search.halving import Candidate, stacked
from distest_cli.search.objective import STEPS_A_SAMPLE, Counts, Objective
from distest_cli.search.optimisers import Loss
from distest_cli.sources.source import Source
from distest_cli.theory.edges import Edges
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.pairwise import embed, nuisance_risk, pairwise_risk, vector_risk

UNUSED = 1e6  # where the edges stand that only pad a list
SURPRISE = 0.6  # nats by which a bit tells two unrelated values apart, as the surrogate sees it


@dataclass(frozen=True)
class EdgeBatch:
    """A batch of designs.

    ``positions`` [designs, groups, E] and ``messages`` [designs, groups, E + 1].
    """

    positions: Tensor
    messages: Tensor

    @classmethod
    def of(cls, designs: list[list[Edges]], like: Tensor) -> Self:
        most = max(1, *(len(edges.positions) for design in designs for edges in design))
        positions = np.full((len(designs), len(designs[0]), most), UNUSED)
        messages = np.empty((*positions.shape[:2], most + 1), dtype=np.int64)
        for index in np.ndindex(positions.shape[:2]):
            edges = designs[index[0]][index[1]]
            positions[index][: len(edges.positions)] = edges.positions
            messages[index] = edges.messages[np.arange(most + 1).clip(max=len(edges.positions))]
        return cls(tensor_like(positions, like), torch.from_numpy(messages).to(like.device))

    @property
    def groups(self) -> int:
        return self.messages.shape[1]

    @classmethod
    def of_pool(cls, pool: list[Candidate]) -> Self:
        """Return the batch of candidates that came from one batch."""
        return cls(stacked(pool, "positions"), stacked(pool, "messages"))

    def split(self, designs: int) -> list[Self]:
        return list(map(type(self), self.positions.split(designs), self.messages.split(designs)))

    def designs(self) -> list[list[Edges]]:
        positions = array(self.positions.sort().values).astype(float)
        return [
            [Edges(*group).pruned(-UNUSED / 2, UNUSED / 2, 0) for group in zip(*pair, strict=True)]
            for pair in zip(positions, array(self.messages), strict=True)
        ]


def edges_of(pool: list[Candidate]) -> list[list[Edges]]:
    return [EdgeBatch.of_pool([candidate]).designs()[0] for candidate in pool]


class EdgeLaw:
    """The message law of a batch as a function of its positions, linear between grid points."""

    def __init__(self, objective: Objective, batch: EdgeBatch) -> None:
        source, messages = objective.source, batch.messages
        self._step = float(source.grid[1] - source.grid[0])
        self._start = float(source.grid[0]) - self._step / 2
        self._above, self._last = source.above.flatten(0, 1), len(source.grid)
        kinds = torch.arange(messages.shape[1], device=messages.device) % source.kinds
        self._offsets = kinds[:, None] * (self._last + 1)
        sent = one_hot(messages, objective.scheme.num_messages)[..., 1:].mT.to(self._above.dtype)
        self._first, self._jumps = sent[..., :1], sent.diff().repeat(1, 1, 1, 2)

    def __call__(self, positions: Tensor) -> Tensor:
        """Return γ as [designs, groups, N, messages]. Edges that cross just change places."""
        last = self._last
        places = ((positions.sort().values - self._start) / self._step).clamp(0, last)
        left = places.detach().floor().clamp_max(last - 1)
        rows = torch.cat([left, left + 1], -1).long() + self._offsets
        rows = rows[:, :, None].expand_as(self._jumps)
        shares = torch.cat([left + 1 - places, places - left], -1)[:, :, None] * self._jumps
        sums = embedding_bag(
            rows.flatten(0, 2), self._above, mode="sum", per_sample_weights=shares.flatten(0, 2)
        )
        probs = self._first + sums.view(*rows.shape[:3], -1)
        return torch.cat([1 - probs.sum(2, keepdim=True), probs], 2).clamp(0, 1).mT


def has_surrogate(objective: Objective, risk: float) -> bool:
    """The surrogate never rules out a gross error, so with too few bits it sees nothing else."""
    return math.exp(-SURPRISE * objective.least_bits) < risk


def law_of(objective: Objective, groups: list[Edges]) -> MessageLaw:
    batch = EdgeBatch.of([groups], objective.source.grid)
    return objective.received(EdgeLaw(objective, batch)(batch.positions)[0])


def _pairwise(source: Source, probs: Tensor, sizes: list[float]) -> Tensor:
    """Return risks [designs] from γ [designs, groups, N, messages] and the groups' sizes."""
    points = embed(probs, tensor_like(sizes, probs))
    if source.nodes.ndim > 1:
        return torch.stack([vector_risk(each, source.nodes, source.weights) for each in points])
    nodes, weights = (part.view(source.states, -1) for part in (source.nodes, source.weights))
    curves = points.unflatten(1, nodes.shape)
    known = pairwise_risk(curves, nodes, weights, sum(sizes), source.period).sum(1)
    return known + nuisance_risk(curves, nodes, weights) if source.states > 1 else known


def surrogate_risks(views: Sequence[Objective], batch: EdgeBatch, share: float = 1.0) -> Loss:
    """Return each design's pairwise risk by its positions, for a ``share`` of the sensors."""
    turns = itertools.cycle((view.unshifted, EdgeLaw(view.unshifted, batch)) for view in views)
    arriving = (1 - views[0].link.failure_prob) * share
    fleets = [[n * arriving for n in fleet.sizes] for fleet in views[0].fleets(batch.groups)]

    def loss(positions: Tensor) -> Tensor:
        view, sent = next(turns)
        probs = view.received(sent(positions)).probs
        risks = torch.stack([_pairwise(view.source, probs, sizes) for sizes in fleets])
        return risks.clamp_min(1e-30).log().mean(0).exp()

    return loss


def true_risks(
    views: Sequence[Objective], batch: EdgeBatch, draws: int, steps: int, seed: int, name: str
) -> Loss:
    """Return each design's risk as a function of positions, to be called about ``steps`` times."""
    turns, source = itertools.cycle((view, EdgeLaw(view, batch)) for view in views), views[0].source
    # A listed count vector costs about half of what a drawn one does.
    listed = 0 if views[0].distinct else 2 * draws
    objective = replace(views[0], draws=draws, most_listed=listed, negligible=None)
    counts = [
        Counts(objective, batch.groups, stream(seed, name), min(steps, STEPS_A_SAMPLE))
        for _ in batch.messages
    ]
    within_nodes = (2 * source.states / len(source.nodes)) ** 2 / 12 * (source.nodes.ndim == 1)

    def loss(positions: Tensor) -> Tensor:
        view, sent = next(turns)
        pairs = zip(sent(positions), counts, strict=True)
        return (
            torch.stack([bound(view.received(probs), own) for probs, own in pairs]) + within_nodes
        )

    return loss
