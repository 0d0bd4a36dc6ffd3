"""The quantizer that is evaluated, stored and deployed: a table, whatever trained it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from distest_cli.base.devices import CPU, array, tensor
from distest_cli.base.settings import SchemeName
from distest_cli.theory.edges import Edges, cells_of
from distest_cli.theory.law import bit_means, joint_of_bits

SHARP = 1e-5  # share of the readings' range within which a user's two rows are one edge
CACHED = 1 << 15  # readings encoded at once, so that every pass over them stays in the cache


@dataclass(frozen=True)
class Scheme:
    """The way in which a sensor forms a message of so many bits.

    Controls are the probability of each message (one-hot), or of each bit being one.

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
        """Return each message's probability at one reading: Section IV of the paper.

        Parallel bits are dithered independently, so theirs multiply. One-hot gives them outright.
        """
        return joint_of_bits(controls) if self.bitwise else controls

    def means(self, counts: Tensor, kinds: int = 1) -> Tensor:
        """Return the mean ū of each kind's messages [rows, kinds × controls], from their counts."""
        pooled = counts.unflatten(1, (-1, kinds)).sum(1)
        heard = pooled.sum(2, keepdim=True)
        silence = 1 / self.num_messages if kinds > 1 else 0  # of one kind, which favours no message
        return self.from_messages(torch.where(heard > 0, pooled / heard, silence)).flatten(1)


def _edge_gap(low: float, high: float) -> float:
    """Return how near two knots must be to count as an edge; 15 digits still tell them apart."""
    return max(1e-9 * (high - low), 1e-13 * max(abs(low), abs(high)))


def _changing(values: np.ndarray) -> np.ndarray:
    """Return the rows of a table that differ from the next."""
    return np.flatnonzero(np.diff(values, axis=0).any(1))


def _sharp(readings: np.ndarray, probs: np.ndarray, gap: float) -> Edges | None:
    """Return a table's edges, or None if it leaves some reading to the dither."""
    changes = _changing(probs)
    if not (((probs == 0) | (probs == 1)).all() and (np.diff(readings)[changes] <= gap).all()):
        return None
    positions = (readings[changes] + readings[changes + 1]) / 2
    return Edges(positions, probs[np.append(0, changes + 1)].argmax(1))


def _interpolated(readings: np.ndarray, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return ``np.interp`` of every column of values [J, columns], with one quick search."""
    held, slopes = np.clip(readings, knots[0], knots[-1], dtype=float), np.zeros(values.shape)
    widths = np.diff(knots)[:, None]
    np.divide(np.diff(values, axis=0), widths, out=slopes[:-1], where=widths > 0)
    left = cells_of(knots[1:], held)
    return slopes.take(left, 0) * (held - knots.take(left))[..., None] + values.take(left, 0)


@dataclass(frozen=True)
class Quantizer:
    """A table from a sensor's reading to the probabilities of its messages.

    For each group, ascending knots [J] in the user's units and controls [J, controls]. Controls are
    linear between knots and held beyond the ends. An edge is two knots at all but the same reading.

    >>> ramp = Quantizer(Scheme("binary", 1), [np.array([0.0, 4])], [np.array([[0.0], [1]])])
    >>> ramp.encode(np.array([[1.0, 1.0]]), dither=np.array([[0.2, 0.3]])).tolist()
    [[1, 0]]
    """

    scheme: Scheme
    knots: list[np.ndarray]
    controls: list[np.ndarray]

    @classmethod
    def of_edges(
        cls, scheme: Scheme, groups: list[Edges], lows: ArrayLike, highs: ArrayLike
    ) -> Self:
        """Return the table with two knots at each edge, across one range or each group's own."""
        ranges = (np.broadcast_to(ends, len(groups)).tolist() for ends in (lows, highs))
        codes = array(scheme.from_messages(tensor(np.eye(scheme.num_messages), CPU)))
        size = 2 * max(len(edges.positions) for edges in groups) + 2
        knots, controls = [], []
        for edges, low, high in zip(groups, *ranges, strict=True):
            # A power of two, so that the knots' middle is the very edge: a reading may equal it.
            half_gap = 2.0 ** np.floor(np.log2(_edge_gap(low, high) / 4))
            pairs = np.add.outer(edges.positions, [-half_gap, half_gap]).ravel()
            first = (pairs - (high - low) / 100).min(initial=low)
            last = (pairs + (high - low) / 100).max(initial=high)
            # Spare knots beyond the last edge make all the groups' arrays one size.
            spare = np.linspace(pairs.max(initial=first), last, size - len(pairs))[1:]
            knots.append(np.concatenate([[first], pairs, spare]))
            cells = (np.arange(size) // 2).clip(max=len(edges.positions))
            controls.append(codes[edges.messages[cells]])
        return cls(scheme, knots, controls)

    @classmethod
    def of_rows(
        cls, scheme: Scheme, rows: list[tuple[np.ndarray, np.ndarray]], spans: ArrayLike
    ) -> Self:
        """Return the quantizer of each group's readings [J] and probabilities [J, messages].

        ``spans`` are about how widely each group's readings range. Against that, rows that are
        very near each other make an edge.
        """
        widths = np.resize(spans, len(rows))
        groups = [
            _sharp(x, probs, max(SHARP * width, _edge_gap(x[0], x[-1])))
            for (x, probs), width in zip(rows, widths, strict=True)
        ]
        lows, highs = np.array([x[[0, -1]] for x, _ in rows]).T
        spare = (widths - (highs - lows)).clip(0) / 2
        if all(groups):
            return cls.of_edges(scheme, list(filter(None, groups)), lows - spare, highs + spare)
        size, knots, controls = max(len(x) for x, _ in rows), [], []
        for (x, probs), width in zip(rows, widths, strict=True):
            apart = x - np.r_[np.diff(x) == 0, False] * _edge_gap(x[0], x[-1] + width)
            knots.append(np.r_[apart, x[-1] + width / size * np.arange(1, size - len(x) + 1)])
            padded = np.pad(probs, ((0, size - len(x)), (0, 0)), "edge")
            controls.append(array(scheme.from_messages(tensor(padded, CPU))))
        return cls(scheme, knots, controls)

    @cached_property
    def edges(self) -> list[Edges] | None:
        """Each group's edges, or None if some reading is left to the dither."""
        groups = []
        for knots, controls in zip(self.knots, self.controls, strict=True):
            probs = array(self.scheme.message_probs(tensor(controls, CPU)))
            if not (edges := _sharp(knots, probs, _edge_gap(knots[0], knots[-1]))):
                return None
            groups.append(edges)
        return groups

    @property
    def groups(self) -> int:
        return len(self.knots)

    @property
    def num_messages(self) -> int:
        return self.scheme.num_messages

    def tiled(self, groups: int) -> Self:
        """Return the same quantizer for a multiple of its groups."""
        copies = groups // self.groups
        return type(self)(self.scheme, self.knots * copies, self.controls * copies)

    def of_groups(self, groups: Iterable[int]) -> Self:
        pairs = [(self.knots[group], self.controls[group]) for group in groups]
        return type(self)(self.scheme, *map(list, zip(*pairs, strict=True)))

    def group_probs(self, group: int, readings: np.ndarray) -> np.ndarray:
        """Return message probabilities [..., messages] for one group's readings [...]."""
        controls = _interpolated(readings, self.knots[group], self.controls[group])
        return array(self.scheme.message_probs(tensor(controls, CPU)))

    def __call__(self, readings: np.ndarray) -> np.ndarray:
        """Return every group's message probabilities [groups, points, messages]."""
        return np.stack([self.group_probs(group, readings) for group in range(self.groups)])

    def table(self) -> pd.DataFrame:
        """Return rows ``group, x, p0, ...`` between which message probabilities are linear."""
        # A product of bits that are each linear is curved, so parallel bits need more rows.
        between, parts = 4 if self.scheme.bitwise and self.scheme.bits > 1 else 1, []
        for group, knots in enumerate(self.knots):
            places = np.arange(between * (len(knots) - 1) + 1) / between
            if self.edges:  # the two ends, and two rows an edge
                changes = _changing(self.controls[group])
                places = np.unique(np.r_[0, changes, changes + 1, len(knots) - 1])
            x = np.interp(places, range(len(knots)), knots)
            parts.append(np.c_[np.full(len(x), group), x, self.group_probs(group, x)])
        columns = ["group", "x", *(f"p{message}" for message in range(self.num_messages))]
        return pd.DataFrame(np.concatenate(parts), columns=columns).astype({"group": int})

    def encode(self, readings: np.ndarray, dither: np.ndarray) -> np.ndarray:
        """Return messages [rows, sensors], -1 where the reading is NaN.

        With a uniform ``dither`` z of the same shape, the message is the number of messages l >= 1
        whose tail probability P(u >= l) exceeds z. For one bit that is u = 1 if G(x) > z, the
        paper's equation (11), with G interpolated from the table.
        """
        messages = np.zeros(readings.shape, dtype=np.int8)
        for group in range(min(self.groups, readings.shape[1])):
            step = max(1, CACHED * self.groups // readings.shape[1])
            for start in range(0, len(readings), step):
                part = np.s_[start : start + step, group :: self.groups]
                if self.edges:
                    messages[part] = self.edges[group](np.ascontiguousarray(readings[part]))
                else:
                    messages[part] = self._dithered(group, readings[part], dither[part])
        messages[np.isnan(readings)] = -1
        return messages

    def _dithered(self, group: int, readings: np.ndarray, dither: np.ndarray) -> np.ndarray:
        probs, tail = self.group_probs(group, readings), 0.0
        messages = np.zeros(readings.shape, dtype=np.int8)
        for message in range(self.num_messages - 1, 0, -1):
            tail = tail + probs[..., message]
            messages += tail > dither
        return messages
