"""The link with real draws. It shares no code with theory/reception.py, and so checks it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from distest_cli.base.link import Channel, Link
from distest_cli.base.seeds import SecretGenerator


@dataclass(frozen=True)
class Faults:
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
        link: Link,
        rng: np.random.Generator | SecretGenerator,
        silence: np.ndarray | None = None,
    ) -> Self:
        """``silence`` replaces the link's chance of a loss with each sensor's or each row's own."""
        faults = cls.clear(shape, bits)
        for bit in range(bits if link.flip_prob else 0):
            faults.flips[rng.random(shape) < link.flip_prob] |= 1 << bit
        if silence is not None:
            faults.lost[rng.random(shape) < silence] = True
        elif link.failure_prob:
            faults.lost[rng.random(shape) < link.failure_prob] = True
        return faults

    def losing(self, lost: np.ndarray) -> Self:
        return type(self)(self.flips, self.lost | lost)

    def __getitem__(self, part: slice | tuple[slice, slice]) -> Self:
        return type(self)(self.flips[part], self.lost[part])

    def __call__(self, messages: np.ndarray) -> np.ndarray:
        """Return the messages that arrive, with -1 where none does."""
        return np.where(self.lost | (messages < 0), -1, messages ^ self.flips)


def received(
    messages: np.ndarray, bits: int, channel: Channel, rng: np.random.Generator
) -> np.ndarray:
    """Send each bit as ±1 through real fading and noise, and return what the receiver makes of it.

    That is messages again, or log-likelihood ratios [rows, sensors, bits] that are 0 for a lost
    message. In a shared slot it is the sum, in the column of every sensor.
    """
    if channel.is_perfect:
        return messages
    shifts, silent = np.arange(bits)[::-1], messages < 0
    symbols = np.where(silent[..., None], 0, 2 * (messages[..., None] >> shifts & 1) - 1)
    sigma = math.sqrt(1 / (2 * channel.snr))
    if channel.kind == "mac":
        sums = symbols.sum(1) + rng.normal(0, sigma, (len(symbols), 1))
        return np.broadcast_to(sums, messages.shape)
    gains = rng.rayleigh(math.sqrt(0.5), symbols.shape) if channel.kind == "rayleigh" else 1
    signals = gains * symbols + rng.normal(0, sigma, symbols.shape)
    if channel.decisions == "hard":
        return np.where(silent, -1, (signals > 0) @ (1 << shifts))
    return np.where(silent[..., None], 0, 4 * channel.snr * gains * signals)
