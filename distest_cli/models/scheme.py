"""How a controller's outputs become messages, and what a fusion network sees of them."""

from dataclasses import dataclass

import torch
from torch import Tensor

from distest_cli.base.settings import SchemeName
from distest_cli.theory.law import bit_means, joint_of_bits


@dataclass(frozen=True)
class Scheme:
    """The way in which a sensor forms a message of so many bits.

    Controls are the probability of each message (one-hot), or of each bit being one.

    >>> import torch
    >>> from distest_cli.models.scheme import Scheme
    >>> Scheme("parallel", 2).message_probs(torch.tensor([1.0, 0.25])).tolist()
    [0.0, 0.0, 0.75, 0.25]
    """

    name: SchemeName
    bits: int

    @property
    def num_messages(self) -> int:
        return 1 << self.bits

    @property
    def bitwise(self) -> bool:
        return self.name != "onehot"

    @property
    def controls(self) -> int:
        return self.bits if self.bitwise else self.num_messages

    @property
    def angles(self) -> int:
        return self.bits if self.bitwise else self.num_messages - 1

    def from_logits(self, logits: Tensor) -> Tensor:
        return logits.sigmoid() if self.bitwise else logits.softmax(-1)

    def from_angles(self, angles: Tensor) -> Tensor:
        """Return controls from arcsine angles, in which equal steps carry equal information.

        A one-hot message is a path down a binary tree with an angle at each fork, level by level.
        """
        ones = angles.sin().square()
        if self.bitwise:
            return ones
        probs = torch.ones_like(ones[..., :1])
        for depth in range(self.bits):
            fork = ones[..., (1 << depth) - 1 : (2 << depth) - 1]
            probs = torch.stack([probs * (1 - fork), probs * fork], -1).flatten(-2)
        return probs

    def from_messages(self, probs: Tensor) -> Tensor:
        """Return the controls, or fusion inputs, that go with message frequencies."""
        return bit_means(probs) if self.bitwise else probs

    def message_probs(self, controls: Tensor) -> Tensor:
        return joint_of_bits(controls) if self.bitwise else controls

    def means(self, counts: Tensor, kinds: int = 1) -> Tensor:
        """Return the mean ū of each kind's messages [rows, kinds × controls], from their counts."""
        pooled = counts.unflatten(1, (-1, kinds)).sum(1)
        heard = pooled.sum(2, keepdim=True)
        silence = 1 / self.num_messages if kinds > 1 else 0  # of one kind, which favours no message
        return self.from_messages(torch.where(heard > 0, pooled / heard, silence)).flatten(1)
