"""The link from the sensors to the fusion centre: all that can happen to a message on its way.

theory/reception.py computes what then arrives, and models/channel.py simulates it.
"""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

from distest_cli.base.schema import Between


@dataclass(frozen=True)
class Channel:
    """A radio channel, on which a bit is sent as ±1 with an E_b / N_0 of ``snr_db``."""

    kind: Literal["perfect", "awgn", "rayleigh", "mac"] = "perfect"
    snr_db: Annotated[float, Between(-60, 200)] | None = None
    decisions: Literal["soft", "hard"] = "soft"

    @property
    def is_perfect(self) -> bool:
        return self.kind == "perfect"

    @property
    def delivers(self) -> Literal["messages", "ratios", "sum"]:
        """What the fusion centre gets: messages, each bit's log-likelihood ratio, or one sum."""
        if self.kind == "mac":
            return "sum"
        return "messages" if self.is_perfect or self.decisions == "hard" else "ratios"

    @property
    def keys(self) -> str:
        """The keys that decide what it delivers, as a user types them."""
        soft = " with channel.decisions=soft" if self.delivers == "ratios" else ""
        return f"channel={self.kind}{soft}"

    @property
    def snr(self) -> float:
        return math.inf if self.is_perfect or self.snr_db is None else 10 ** (self.snr_db / 10)

    @property
    def bit_error_rate(self) -> float:
        """The chance that a hard decision is wrong; 0 if none is made."""
        if self.delivers != "messages":
            return 0.0
        if self.kind == "rayleigh":
            return (1 - math.sqrt(self.snr / (1 + self.snr))) / 2
        return math.erfc(math.sqrt(self.snr)) / 2


def in_series(first: float, second: float) -> float:
    """Return the chance that a bit ends up flipped, after two chances of a flip."""
    return first + second - 2 * first * second


@dataclass(frozen=True)
class Link:
    """Losses, flips and a channel, in that order.

    A message is lost with ``failure_prob``. Otherwise each of its bits flips with ``flip_prob``,
    and is then sent over the ``channel``.
    """

    failure_prob: float = 0.0
    flip_prob: float = 0.0
    channel: Channel = Channel()

    @property
    def is_faultless(self) -> bool:
        return not (self.failure_prob or self.flip_prob) and self.channel.is_perfect

    @property
    def bit_error_rate(self) -> float:
        """The chance that a bit is flipped, on purpose, by a fault or by a hard decision."""
        return in_series(self.flip_prob, self.channel.bit_error_rate)

    @property
    def before_channel(self) -> Self:
        return replace(self, channel=Channel())

    @property
    def after_flips(self) -> Self:
        return replace(self, flip_prob=0.0)

    def losing(self, failure_prob: float) -> Self:
        return replace(self, failure_prob=failure_prob)


PERFECT = Link()
