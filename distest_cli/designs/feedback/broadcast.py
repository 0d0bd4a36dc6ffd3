"""From messages to a broadcast, in whole numbers.

Whoever replays the messages must arrive at the very broadcasts that were sent: one step out, and
a whole round is misread. Sums of whole numbers are the same in any order, on any machine, and in
the exported C.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from distest_cli.base.devices import array, tensor_like
from distest_cli.theory.law import MessageLaw

NAT = 1 << 20  # log probabilities are whole multiples of 1 / NAT; the least fits in 32 bits
STEPS = 32  # weights in a nat
# The weight of a node that lies so many steps below the likeliest. The last is 0.
WEIGHTS = np.round(2**20 * np.exp(-np.arange(15 * STEPS) / STEPS))
MOST_ENTRIES = 1 << 20  # of a working array, several of which are alive at once
PLACES = 1 << 16  # on the codewords' scale; weighted sums of them stay below 2^53


@dataclass(frozen=True)
class LogLaw:
    """The log prior [N] and log γ [groups × messages, N], rounded to multiples of 1 / NAT."""

    prior: Tensor
    table: Tensor

    @classmethod
    def of(cls, law: MessageLaw, dtype: torch.dtype = torch.float64) -> Self:
        def rounded(logs: Tensor) -> Tensor:
            return (logs * NAT).round_().div_(NAT).to(dtype)

        groups, nodes, num_messages = law.probs.shape
        table = law.probs.new_empty((groups * num_messages, nodes), dtype=dtype)
        step = max(1, MOST_ENTRIES // (nodes * num_messages))
        for first in range(0, groups, step):
            part = law.of_groups(slice(first, first + step)).log_probs().T
            table[first * num_messages :][: len(part)] = rounded(part)
        return cls(rounded(law.weights.double().clamp_min(1e-300).log()), table)

    def evidence(self, groups: np.ndarray, counts: np.ndarray) -> Tensor:
        """Return the log likelihood of counts [rows, S, messages] from groups [rows or 1, S]."""
        size, weights = counts.shape[2], tensor_like(counts, self.table).flatten(1)
        rows = (groups[..., None] * size + np.arange(size)).reshape(len(groups), -1)
        index = torch.from_numpy(rows).to(weights.device)
        if len(index) == 1:
            return weights @ self.table[index[0]]
        return embedding_bag(index, self.table, mode="sum", per_sample_weights=weights)


class Broadcaster:
    """From beliefs to broadcasts: the codeword nearest to the posterior mean, on their scale."""

    def __init__(
        self, nodes: Tensor, codewords: np.ndarray, dtype: torch.dtype = torch.float64
    ) -> None:
        self.step = PLACES // len(codewords)
        marks = np.r_[0, self.step * (np.arange(len(codewords)) + 0.5), PLACES - 1]
        self.places = np.interp(array(nodes), np.r_[-1, codewords, 1], marks).round()
        self._weights, self._terms = (
            torch.as_tensor(values, dtype=dtype, device=nodes.device)
            for values in (WEIGHTS, np.stack([np.ones(len(nodes)), self.places]))
        )

    def __call__(self, logs: Tensor) -> np.ndarray:
        """Return the codewords' numbers [rows] for a belief's log weights [rows, N]."""
        below = (logs.amax(1, keepdim=True) - logs).mul_(STEPS).clamp_max_(len(WEIGHTS) - 1)
        weights = self._weights.index_select(0, below.int().flatten()).view_as(below)
        total, moment = array(self._terms @ weights.T).astype(np.int64)
        return moment // (total * self.step)
