"""The message law: what each group of sensors sends, at each node of the true value."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import tensor_like
from distest_cli.base.link import Link
from distest_cli.theory.angles import points_at
from distest_cli.theory.reception import symbol_matrix

MOST_RAGGED = 0.03  # standard errors between a law and its local mean
WIDEST_STEP = 0.6  # standard errors between nodes; a posterior then covers 10 or more
NODES_A_SPREAD = 32  # in a standard deviation of the prior, whose own shape must be kept too


@dataclass(frozen=True)
class MessageLaw:
    """The law of the messages.

    γ(θ) with the prior: nodes [N] in [-1, 1], weights [N], probs [groups, N, messages]. A vector's
    nodes are [N, components], and have no order that ``steps`` could follow. A value of θ may
    recur, once for each state of an unknown that all sensors share, such as the SNR or an offset.
    With a ``period``, θ is an angle. ``steps``, ``length`` and ``flipped`` also take a batch of
    designs on a leading axis.

    >>> coin().flipped(0.5).probs.tolist()  # every message is then a toss
    [[[0.5, 0.5], [0.5, 0.5]]]
    """

    nodes: Tensor
    weights: Tensor
    probs: Tensor
    period: float = 0.0

    @classmethod
    def mixed(cls, states: Iterable[tuple[float, Self]]) -> Self:
        """Return the law when one of these is in force, each with its probability."""
        nodes, weights, probs = zip(
            *((x.nodes, p * x.weights, x.probs) for p, x in states), strict=True
        )
        return cls(torch.cat(nodes), torch.cat(weights), torch.cat(probs, 1))

    @property
    def groups(self) -> int:
        return self.probs.shape[0]

    @property
    def num_messages(self) -> int:
        return self.probs.shape[-1]

    @property
    def points(self) -> Tensor:
        return points_at(self.nodes, self.period)

    def tiled(self, groups: int) -> Self:
        """Return the same law for a multiple of its groups."""
        return replace(self, probs=self.probs.repeat(groups // self.groups, 1, 1))

    def of_groups(self, groups: slice | list[int]) -> Self:
        return replace(self, probs=self.probs[groups])

    def log_probs(self) -> Tensor:
        """Return log γ as [N, groups × messages], floored so that 0 × log 0 is 0."""
        floor = torch.finfo(self.probs.dtype).tiny ** 0.5
        return self.probs.clamp_min(floor).log().transpose(0, 1).flatten(1)

    def steps(self, sensors: int) -> Tensor:
        """Return the distances [N - 1] between neighbouring nodes, in standard errors."""
        squares = self.probs.clamp_min(1e-9).sqrt_().diff(dim=-2).square_().sum(-1).mean(-2)
        return (4 * sensors * squares + 1e-12).sqrt()

    def length(self, sensors: int) -> Tensor:
        """Return the curve's length in standard errors: how many values the sensors tell apart."""
        return self.steps(sensors).sum(-1)

    def thinned(self, sensors: int) -> Self:
        """Return the law on every 2nd, 4th, ... node, as far as the sensors cannot tell.

        The risk then moves by a few parts in 10,000, far less than a sample's error.
        """
        if self.nodes.ndim > 1:
            return self
        mean = self.weights @ self.nodes
        spread = float(self.weights @ (self.nodes - mean) ** 2) ** 0.5
        gaps = self.nodes.diff()  # below 0 where the next state begins
        room = min(
            WIDEST_STEP / float(self.steps(sensors)[gaps >= 0].max()),
            spread / NODES_A_SPREAD / float(gaps.max()),
        )
        factor = math.gcd(len(self.nodes), 1 << max(0, int(math.log2(room + 1e-9))))
        if factor == 1:
            return self
        middle = slice(factor // 2 - 1, factor // 2 + 1)
        blocks = self.probs.unflatten(1, (-1, factor))
        probs = blocks[:, :, middle].mean(2)
        # A law from samples is ragged, and the nodes that would be dropped average that out.
        ragged = (probs.sqrt() - blocks.mean(2).sqrt()).square().sum(2).mean()
        if 4 * sensors * ragged > MOST_RAGGED**2:
            return self
        nodes = self.nodes.view(-1, factor)[:, middle].mean(1)
        return replace(self, nodes=nodes, weights=self.weights.view(-1, factor).sum(1), probs=probs)

    def matches(self, other: Self) -> bool:
        pairs = (
            (self.nodes, other.nodes),
            (self.weights, other.weights),
            (self.probs, other.probs),
        )
        return all(a.shape == b.shape and torch.allclose(a, b, 1e-9, 1e-15) for a, b in pairs)

    def flipped(self, flip_prob: float) -> Self:
        """Return the law after each bit of a message flips independently."""
        if not flip_prob:
            return self
        matrix = tensor_like(flip_matrix(self.num_messages, flip_prob), self.probs)
        return replace(self, probs=self.probs @ matrix)

    def received(self, link: Link) -> Self:
        """Return the law of each sensor's message, or its soft symbol, at the end of the link.

        Losses, and the adding of a shared slot, act on a whole fleet: see ``listed_outcomes``.
        """
        law = self.flipped(link.bit_error_rate)
        if link.channel.delivers != "ratios":
            return law
        matrix = symbol_matrix(link.channel, self.num_messages.bit_length() - 1)
        return replace(law, probs=law.probs @ tensor_like(matrix, law.probs))

    def has_independent_bits(self) -> bool:
        """Say whether a message's bits are independent given θ, as noiseless parallel bits are."""
        if self.num_messages.bit_count() > 1:
            return False
        product = joint_of_bits(bit_means(self.probs))
        return bool(torch.allclose(product, self.probs, rtol=1e-9, atol=1e-13))


def flip_matrix(num_messages: int, flip_prob: float) -> np.ndarray:
    """Return P(received | sent), [messages, messages]."""
    flips = np.array(
        [[(a ^ b).bit_count() for a in range(num_messages)] for b in range(num_messages)]
    )
    return flip_prob**flips * (1 - flip_prob) ** (num_messages.bit_length() - 1 - flips)


def joint_of_bits(ones: Tensor) -> Tensor:
    """Return message probabilities [..., 2^M] from independent bits [..., M], high bit first."""
    joint, *pairs = (torch.cat([1 - bit, bit], -1) for bit in ones.split(1, -1))
    for pair in pairs:
        joint = (joint[..., :, None] * pair[..., None, :]).flatten(-2)
    return joint


def bit_means(probs: Tensor) -> Tensor:
    """Return each bit's chance of being one [..., M] from message probabilities [..., 2^M]."""
    num_messages = probs.shape[-1]
    shifts = range(num_messages.bit_length() - 2, -1, -1)
    return probs @ tensor_like(
        [[u >> shift & 1 for shift in shifts] for u in range(num_messages)], probs
    )
