"""Many lists of edges as tensors, so that all of them descend at once."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag, one_hot

from distest_cli.base.devices import array, tensor_like
from distest_cli.search.halving import Candidate, stacked
from distest_cli.search.objective import Objective
from distest_cli.theory.edges import Edges

UNUSED = 1e6  # where the edges stand that only pad a list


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
