"""Both ends of a link with feedback: the broadcasts, and the sensors' answers to them.

Whoever replays the messages must arrive at the very broadcasts that were sent: one step out, and
a whole round is misread. So a broadcast is made of whole numbers alone, whose sums are the same in
any order, on any machine, and in the exported C.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from distest_cli.base.devices import array, is_remote, tensor_like
from distest_cli.models.channel import Channel
from distest_cli.models.fusion import CHUNK, LEAST_ROWS, PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.models.rounds import Timetable
from distest_cli.theory.counts import tally
from distest_cli.theory.exponential import floored_exp
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import REMOTE_TILE

NAT = 1 << 20  # log probabilities are whole multiples of 1 / NAT; the least fits in 32 bits
STEPS = 32  # weights in a nat
# The weight of a node that lies so many steps below the likeliest. The last is 0.
WEIGHTS = np.round(2**20 * np.exp(-np.arange(15 * STEPS) / STEPS))
PLACES = 1 << 16  # on the scale of the codewords; weighted sums of them stay below 2^53


def relative(belief: Tensor) -> tuple[Tensor, Tensor]:
    """Return weights [rows, N] in float64, each row's largest being 1, and the logs taken out."""
    peaks = belief.amax(1, keepdim=True)
    return floored_exp(belief - peaks, -60).double(), peaks[:, 0].double()


@dataclass(frozen=True)
class LogLaw:
    """The log prior [N] and log γ [groups × messages, N], in nats.

    A belief [rows, N] is their sum over the messages so far: the log posterior plus a constant.
    """

    prior: Tensor
    table: Tensor

    @classmethod
    def of(cls, law: MessageLaw, dtype: torch.dtype = torch.float64) -> Self:
        logs = (law.weights.double().clamp_min(1e-300).log(), law.log_probs().T.contiguous())
        return cls(*((part * NAT).round_().div_(NAT).to(dtype) for part in logs))

    def evidence(self, groups: np.ndarray, counts: np.ndarray) -> Tensor:
        """Return what counts [rows, S, messages] from groups [rows or 1, S] add to a belief."""
        num_messages, weights = counts.shape[2], tensor_like(counts, self.table).flatten(1)
        rows = (groups[..., None] * num_messages + np.arange(num_messages)).reshape(len(groups), -1)
        index = torch.from_numpy(rows).to(weights.device)
        if len(index) == 1:
            return weights @ self.table[index[0]]
        return embedding_bag(index, self.table, mode="sum", per_sample_weights=weights)


class Broadcaster:
    """From beliefs to broadcasts: the codeword nearest to the posterior mean, on the codewords' own scale."""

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

    def __call__(self, belief: Tensor) -> np.ndarray:
        below = (belief.amax(1, keepdim=True) - belief).mul_(STEPS).clamp_max_(len(WEIGHTS) - 1)
        weights = self._weights.index_select(0, below.int().flatten()).view_as(belief)
        total, moment = array(self._terms @ weights.T).astype(np.int64)
        return moment // (total * self.step)


@dataclass(frozen=True, eq=False)
class Link:
    """Exact in float64. In float32 a broadcast can be a step out, which does for sampling."""

    timetable: Timetable
    quantizer: Quantizer
    rule: PosteriorFusion
    dtype: torch.dtype = torch.float64

    @cached_property
    def logs(self) -> LogLaw:
        return LogLaw.of(self.rule.law, self.dtype)

    @cached_property
    def broadcaster(self) -> Broadcaster:
        return Broadcaster(self.rule.law.nodes, self.timetable.codewords, self.dtype)

    @cached_property
    def _aimed(self) -> tuple[np.ndarray, np.ndarray]:
        """The later groups' edges [E, groups], padded with NaN, and messages [groups, E + 1]."""
        assert self.quantizer.edges
        groups = self.quantizer.edges[self.timetable.opening :]
        most = max(len(edges.positions) for edges in groups)
        positions = np.full((most, len(groups)), np.nan)
        messages = np.zeros((len(groups), most + 1), np.int8)
        for group, edges in enumerate(groups):
            positions[: len(edges.positions), group] = edges.positions
            messages[group, : len(edges.messages)] = edges.messages
        return positions, messages

    @cached_property
    def opening(self) -> Quantizer:
        return self.quantizer.of_groups(range(self.timetable.opening))

    def pieces(self, rows: int) -> list[slice]:
        chunk = REMOTE_TILE if is_remote(self.logs.prior) else 2 * CHUNK
        step = max(LEAST_ROWS, chunk // len(self.logs.prior))
        return [slice(start, start + step) for start in range(0, rows, step)]

    def follow(self, sensors: int, send: Callable[[slice, np.ndarray], np.ndarray]) -> Tensor:
        """Return the belief after all the rounds. ``send`` gives a round's counts.

        It is told the round's sensors, and the groups that they are to use.
        """
        (_, first), *later = self.timetable.turns(sensors)
        groups = np.arange(self.timetable.opening)[None]
        belief = self.logs.evidence(groups, send(first, groups)).add_(self.logs.prior)
        for turn, columns in later:
            assert turn
            groups = self.timetable.groups(
                turn, columns.stop - turn.start, self.broadcaster(belief)
            )
            belief += self.logs.evidence(groups, send(columns, groups))
        return belief

    def _answers(self, readings: np.ndarray, groups: np.ndarray) -> np.ndarray:
        positions, messages = self._aimed
        own = groups[:, np.arange(readings.shape[1]) % groups.shape[1]] - self.timetable.opening
        cells = sum((readings >= edges[own] for edges in positions), np.zeros_like(own))
        return np.where(np.isnan(readings), -1, messages[own, cells])

    def _play(self, readings: np.ndarray, channel: Channel) -> np.ndarray:
        messages = np.empty(readings.shape, np.int8)

        def send(columns: slice, groups: np.ndarray) -> np.ndarray:
            own = readings[:, columns]
            sent = self._answers(own, groups) if columns.start else self.opening.encode(own, own)
            messages[:, columns] = channel[:, columns](sent)
            return tally(messages[:, columns], groups.shape[1], self.quantizer.num_messages)

        self.follow(readings.shape[1], send)
        return messages

    def encode(self, readings: np.ndarray, channel: Channel) -> np.ndarray:
        """Play the rounds out, and return the messages [rows, sensors] as they arrived."""
        pieces = self.pieces(len(readings))
        return np.concatenate([self._play(readings[rows], channel[rows]) for rows in pieces])

    def _replay(self, messages: np.ndarray) -> Tensor:
        def send(columns: slice, groups: np.ndarray) -> np.ndarray:
            return tally(messages[:, columns], groups.shape[1], self.quantizer.num_messages)

        belief = self.follow(messages.shape[1], send)
        heard = tensor_like((messages >= 0).sum(1, keepdims=True), belief)
        return self.sums(belief, heard)

    def sums(self, belief: Tensor, heard: Tensor | int) -> Tensor:
        """Return the posterior's powers [rows, 3], up to a factor, after ``heard`` messages."""
        if tempering := self.rule.tempering:
            belief = self.logs.prior + (belief - self.logs.prior) / (1 + tempering * heard)
        return relative(belief)[0] @ self.rule.powers.T

    def with_variance(self, messages: np.ndarray) -> tuple[Tensor, Tensor]:
        """Replay the rounds, and return the posterior's mean and variance."""
        sums = torch.cat([self._replay(messages[rows]) for rows in self.pieces(len(messages))])
        return self.rule.from_sums(sums)
