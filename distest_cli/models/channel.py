"""What happens to messages on their way to the fusion centre."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from distest_cli.base.seeds import SecretGenerator


@dataclass(frozen=True)
class Channel:
    """One draw of the faults.

    For each row and sensor: a mask of the bits that flip, and whether the message is lost.
    """

    flips: np.ndarray
    lost: np.ndarray

    @classmethod
    def clear(cls, shape: tuple[int, ...], bits: int = 1) -> Self:
        return cls(np.zeros(shape, np.int8 if bits < 8 else np.int16), np.zeros(shape, bool))

    @classmethod
    def drawn(
        cls,
        shape: tuple[int, ...],
        bits: int,
        failure_prob: float | np.ndarray,
        flip_prob: float,
        rng: np.random.Generator | SecretGenerator,
    ) -> Self:
        channel = cls.clear(shape, bits)
        for bit in range(bits if flip_prob else 0):
            channel.flips[rng.random(shape) < flip_prob] |= 1 << bit
        if np.ndim(failure_prob) or failure_prob:  # one for each sensor, or for all
            channel.lost[rng.random(shape) < failure_prob] = True
        return channel

    def losing(self, lost: np.ndarray) -> Self:
        return type(self)(self.flips, self.lost | lost)

    def __getitem__(self, part: slice | tuple[slice, slice]) -> Self:
        return type(self)(self.flips[part], self.lost[part])

    def __call__(self, messages: np.ndarray) -> np.ndarray:
        """Return the messages that arrive, with -1 where none does."""
        return np.where(self.lost | (messages < 0), -1, messages ^ self.flips)
